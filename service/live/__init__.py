"""The whole service on a simulated plant, without sockets and faster than real time: `backtest --live`."""
