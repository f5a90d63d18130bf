"""The weather service: rain, temperature and humidity, summed up by period."""
