"""The weather service: records rain, temperature and humidity for each period."""
