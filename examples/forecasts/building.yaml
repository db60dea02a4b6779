# A house that is heated as cheaply as a weather forecast and a tariff allow. Times are in hours.
# The model is that of Bacher and Madsen, "Identifying suitable models for the heat dynamics of
# buildings", 2011, without its sensor node. The bounds, the weather and the tariff are invented.
sample_time: 0.25
horizon: 48
states:  # The indoor air, the envelope and the heater.
  Ti: {min: 19, max: 25, weight: 0, noise: 0.1}
  Te: {min: 0, max: 30, weight: 0, measured: false, initial: {min: 16, max: 19}}
  Th: {min: 10, max: 60, weight: 0, measured: false, initial: {min: 20, max: 22}}
inputs:
  heat: {min: 0, max: 5.1, weight: 0.001, safe: 0}
parameters:
  Rea: {min: 3.8, max: 5}
disturbances:
  sun: {min: 0, max: 0.1, forecast_error: 0.02}
  outdoor: {min: 0, max: 10, forecast_error: 0.5 + 0.1 * t}
  tariff: {min: 0, max: 1, forecast_error: 0}
derivatives:
  Ti: ((Te - Ti) / 0.897 + (Th - Ti) / 0.146 + 5.75 * sun) / 0.0928
  Te: ((Ti - Te) / 0.897 + (outdoor - Te) / Rea + 3.87 * sun) / 3.32
  Th: ((Ti - Th) / 0.146 + heat) / 0.889
cost: tariff * heat
simulation:
  steps: 288
  initial_state: {Ti: 20.5, Te: 17.8, Th: 21}
  true_parameters: {Rea: 4.38}
  true_disturbances:
    sun: 0.1 * max(0, -cos(2 * pi * t / 24))
    outdoor: 5 - 4 * cos(2 * pi * (t - 3) / 24)
    tariff: 0.25 + 0.15 * sign(0.38 - cos(2 * pi * (t - 2.4) / 24))  # 0.1 from 22:00 to 07:00
