import feederlab

village = feederlab.load("village", {"days": 2})
for capacity_wh in (20, 60):
    result = feederlab.run(village.changed({"battery.capacity_wh": capacity_wh}))
    print(capacity_wh, result["reliability.delivered_daylight"], result["service.critical_unserved_wh"])

intervals = result.intervals.set_index("time")  # also: households, violations, events
print(intervals[["pv_w", "battery_w", "grid_w"]].resample("6h").mean())
