# Patient vital signs as FHIR R4 Observations, with messages keyed by patient.
#
# streamcp is not a medical device. Do not use it to diagnose, to treat, or in place of a
# monitor's alarms. It reports changes, and levels past a bound such as `critical_below`.
# Any other value that is dangerous but steady raises nothing. The figures below only show the
# syntax; they have had no clinical validation.
#
# A stream is one measurement of one patient, such as Patient/123/8867-4{unit="/min"}, with the
# labels `subject`, `code`, `display` and `unit`. Names identify patients, and appear with readings
# in events, dead letters and snapshots: restrict those topics as you do the input.

kafka:
  group: streamcp-vitals
  alerts_topic: vitals-alerts

inputs:
  - topic: observations
    format: fhir
    # name_by: [device, bodySite] # a change of probe then starts a new stream instead of alerting

defaults:
  watch: all

# Codes are LOINC, of which any in an Observation may match, and units are UCUM.
rules:
  - name: one patient's oxygen saturation # such a rule goes before the one that it extends
    extends: oxygen saturation
    match:
      labels: {subject: Patient/example, code: [2708-6, 59408-5]}
    critical_below: 84

  - name: heart rate
    match:
      labels: {code: 8867-4}
    min_change: 15
    critical_change: 30
    critical_below: 40
    critical_above: 150
    valid_range: [0, 350] # 0 is not missing here, as it may be true
    labels: {vital: heart_rate}

  - name: oxygen saturation
    match:
      labels: {code: [2708-6, 59408-5]}
    direction: down
    min_change: 3
    critical_change: 6
    critical_below: 88
    missing_values: [0] # the probe is off
    valid_range: [0, 100]
    silent_after: 10m # for a continuous monitor; remove it for spot checks
    labels: {vital: spo2}

  - name: respiratory rate
    match:
      labels: {code: 9279-1}
    min_change: 5
    critical_change: 10
    critical_below: 8
    labels: {vital: respiratory_rate}

  - name: blood pressure # systolic and diastolic are separate streams
    match:
      labels: {code: [8480-6, 8462-4]}
    min_change: 15
    critical_change: 30
    labels: {vital: blood_pressure}

  - name: temperature in Celsius
    match:
      labels: {code: 8310-5, unit: Cel}
    min_change: 0.7
    critical_change: 1.5
    valid_range: [25, 45] # a probe that has come off reads the room
    labels: {vital: temperature}

  - name: temperature in Fahrenheit
    match:
      labels: {code: 8310-5, unit: "[degF]"}
    min_change: 1.26
    critical_change: 2.7
    valid_range: [77, 113]
    labels: {vital: temperature}

  - name: glucose in mmol/L # from a continuous monitor
    match:
      labels: {code: [105272-9, 14745-4], unit: mmol/L}
    watch: [stuck] # meals move it all day, so the bounds alone judge its level
    critical_below: 3
    warning_below: 3.9
    warning_above: 13.9
    missing_values: [0]
    silent_after: 1h
    labels: {vital: glucose}

  - name: glucose in mg/dL
    extends: glucose in mmol/L
    match:
      labels: {code: 99504-3, unit: mg/dL}
    critical_below: 54
    warning_below: 70
    warning_above: 250

  - name: other observations
    match: "*"
    ignore: true

limits:
  idle_timeout: 2d # a readmitted patient starts from a fresh baseline

delivery:
  alertmanagers:
    on-call:
      urls: [http://localhost:9093]
      send: problems
