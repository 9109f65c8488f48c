package formats

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/record"
)

var naas = system{
	name:      NAAS,
	actionKey: "event_type",
	detect: func(o object) bool {
		return o.hasAll("timestamp", "level", "logger") && (o.has("event_type") || o.has("message") && !resemblesEvent(o))
	},
	read: readNAAS,
}

func readNAAS(o object, e *imported) {
	e.rawTime = o.get("timestamp")
	e.Action = o.text("event_type")
	// Only our own writer gives outcome and resource.
	e.Outcome = cmp.Or(parseOutcome(o.text("outcome")), naasOutcome(strings.ToLower(e.Action), o.text("status")))
	e.Reason = text(o.first("reason", "last_error"))
	e.Principal = naasPrincipal(o)
	e.AuthSource = o.text("method")
	e.Scope = o.text("context")
	e.Resource = text(o.first("resource", "key_id", "old_key_id", "host", "ip", "endpoint"))
	e.CorrelationID = text(o.first("request_id", "job_id", "batch_id"))
}

func naasOutcome(action, status string) record.Outcome {
	switch {
	case strings.HasSuffix(action, "_denied"):
		return record.Denied
	case strings.HasSuffix(action, ".failed"), strings.EqualFold(status, "failed"):
		return record.Failure
	case action == "job.completed" && strings.EqualFold(status, "finished"):
		return record.Success
	}
	switch action {
	case "auth.success", "apikey.created", "apikey.revoked", "apikey.rotated",
		"job.submitted", "job.cancelled", "batch.submitted", "circuit.closed":
		return record.Success
	case "auth.failure", "job.orphaned", "device.locked_out", "circuit.opened":
		return record.Failure
	}
	return record.Unknown
}

func naasPrincipal(o object) string {
	if identity := o.name("identity"); identity != "" {
		return identity
	}
	for _, m := range o {
		if bytes.HasSuffix(bytes.ToLower(m.name), []byte("_by")) && !isPlaceholder(text(m.value)) {
			return text(m.value)
		}
	}
	return o.name("user_hash", "cancelled_by_hash")
}

// isNAASAppLog reports whether an object of a NAAS log is surely no audit
// event: neither one of theirs that lost its type, nor one of ours.
func isNAASAppLog(o object) bool {
	if resemblesEvent(o) || o.text("message") == "Audit event" {
		return false
	}
	for _, m := range o {
		if field.Nearest(string(m.name), []string{"event_type"}) != "" {
			return false
		}
	}
	return true
}

var (
	gunicornLine = lazy.Regexp(`^\[\d{4}-\d\d-\d\d \d\d:\d\d:\d\d [-+]\d{4}\] \[\d+\] \[[A-Z]+\]`)
	// eventFragment matches an event behind a prefix, or one whose start is lost.
	eventFragment = lazy.Regexp(`(?i)event_type|"action"|"outcome"|"timestamp"|"\s*:.*\}\s*$|"\}\s*$`)
)

// SkipsText reports whether a line that is not JSON belongs where it stands,
// among the events of a NAAS log.
func (d *Decoder) SkipsText(text []byte) bool {
	inNAASLog := d.forced == &naas || d.previous == &naas || d.options.Format == "" && gunicornLine().Match(text)
	return inNAASLog && !eventFragment().Match(text)
}
