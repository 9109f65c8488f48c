package formats

var reddb = system{
	name:      "reddb",
	actionKey: "action",
	// Its other keys are ours too, so one stray key must not be enough.
	detect: func(o object) bool {
		return o.hasAll("ts_iso", "event_id", "action") || o.hasAll("prev_hash", "source", "event_id", "action")
	},
	read: func(o object, e *imported) {
		readSameNames(o, e)
		e.rawTime = o.first("ts", "ts_iso")
		e.Outcome = notedOutcome(e.Outcome, o.get("detail"))
		e.AuthSource = o.text("source")
	},
}
