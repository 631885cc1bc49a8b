"""How the battery's limits enter the program: under fixed controls, or with the site's reactions."""
