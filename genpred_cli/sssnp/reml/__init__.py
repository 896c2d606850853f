"""Average-information REML (Gilmour, Thompson and Cullis 1995) for every model of the engine."""
