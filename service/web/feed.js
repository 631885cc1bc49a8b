// Polling that suits a poor link: one request at a time for each feed, and none while the page is hidden.

const RETRY_MS = 5e3, LONGEST_RETRY_MS = 30e3;

export class Feed {
  #load; #show; #every; #key; #busy = false; #failures = 0; #askedAt = -Infinity; #again = false;
  /** When it last answered, by the browser's clock, and what went wrong since. */
  heardAt = null;
  error = null;

  /** `every` gives the milliseconds between two loads. */
  constructor(load, show, every) {
    [this.#load, this.#show, this.#every] = [load, show, every];
  }

  /** Load at the next poll. */
  expire() {
    this.#again = true;
  }

  /** Load at the next poll if `key` differs from the last one given. */
  follow(key) {
    if (key !== this.#key) this.expire();
    this.#key = key;
  }

  /** Whether an answer is more than `grace` milliseconds overdue. */
  overdue(grace) {
    return this.heardAt !== null && Date.now() - this.heardAt > this.#every() + grace;
  }

  async poll() {
    const wait = this.#failures ? Math.min(RETRY_MS * this.#failures, LONGEST_RETRY_MS) : this.#every();
    const due = this.#again || Math.abs(Date.now() - this.#askedAt) >= wait; // the clock can be set back
    if (this.#busy || document.hidden || !due) return false;
    [this.#busy, this.#again, this.#askedAt] = [true, false, Date.now()];
    let answer;
    try {
      answer = await this.#load();
    } catch (error) {
      this.error = error;
      this.#failures += 1;
      return true;
    } finally {
      this.#busy = false;
    }
    [this.heardAt, this.error, this.#failures] = [Date.now(), null, 0];
    this.#show(answer);
    return true;
  }
}
