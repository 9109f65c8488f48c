package formats

import "github.com/auditseal/auditseal/internal/codec/jsonx"

// auditseal reads the sealed lines of another log. Its id, sequence number and
// signature stay in detail, with the rest of the line.
var auditseal = system{
	name:      "auditseal",
	actionKey: "action",
	signed:    true,
	detect:    func(o object) bool { return o.hasAll("v", "log", "seq", "recorded_at") },
	read:      readSealed,
}

func readSealed(o object, e *imported) {
	readSameNames(o, e)
	// In our own CSV these are cells that hold JSON.
	for _, key := range []string{"authenticated_by", "presenter", "policy", "approvers"} {
		if cell := o.get(key); cell.Kind() == jsonx.String {
			if value, err := jsonx.Compact(nil, cell.Bytes()); err == nil {
				e.set(key, value)
			}
		}
	}
}
