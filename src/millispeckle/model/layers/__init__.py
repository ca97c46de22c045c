"""The layers of `model.chain`. Ahead of the exposure, their derivatives cover only its `rows`."""
