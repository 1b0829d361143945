"""Go from a DataFrame to a plot of an alarm: send the rows, train, and draw the signal that drifted last.

The file's first column is the turbine, its second the time, and the rest are signals. To try it on the
simulated rows that `rotorwatch demo` writes, start `rotorwatch serve`, and then run:

    pip install './clients/python[plot]'
    python examples/python/plot_alarm.py rotorwatch-demo/simulated-scada.csv 2025-01-01
"""

import argparse

import matplotlib.pyplot as plt
import pandas as pd
import rotorwatch

parser = argparse.ArgumentParser(description="Send rows, train, and plot an alarm.")
parser.add_argument("file")
parser.add_argument("train_until", help="the rows from this date on are monitored")
parser.add_argument("--farm", default="example")
parser.add_argument("--server", default="127.0.0.1:7350")
parser.add_argument("--output", default="alarm.png")
flags = parser.parse_args()

frame = pd.read_csv(flags.file)
frame = frame.rename(columns={frame.columns[0]: "turbine", frame.columns[1]: "time"})

with rotorwatch.Client(flags.server) as client:
    client.ingest(flags.farm, frame)
    client.train(flags.farm, end=flags.train_until)
    drifts = client.alarms(flags.farm).query("kind == 'drift'")
    if drifts.empty:
        raise SystemExit("No signal has drifted.")
    alarm = drifts.iloc[-1]
    start = alarm["onset"] - pd.Timedelta(days=21)
    scores = client.scores(flags.farm, turbines=alarm["turbine"], signals=alarm["signal"], start=start)

normal_rows = scores[scores["condition"] == "normal"].set_index("time")
daily = normal_rows[["observed", "mean"]].dropna().resample("D").mean()
figure, axes = plt.subplots(figsize=(10, 4.5), layout="constrained")
axes.plot(daily["observed"], label="Observed")
axes.plot(daily["mean"], label="Expected of a healthy turbine")
axes.axvline(alarm["onset"], color="grey", linestyle=":", label="Estimated onset")
axes.axvline(alarm["raised_at"], color="red", label="Alarm raised")
axes.set(title=f"{alarm['turbine']}, {alarm['component']}: daily means", ylabel=alarm["signal"])
axes.legend()
figure.savefig(flags.output)
print(alarm["summary"])
