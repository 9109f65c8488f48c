package render

import (
	"bytes"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

// naasReserved are the names that a member of detail may not take at the top of
// a line: those that say what happened, and those that mark another format.
var naasReserved = []string{"resource", "action", "v", "event", "event_kind"}

func (*Writer) appendNAAS(dst []byte, r *record.Record) ([]byte, error) {
	if object := original(r, "naas"); object != nil {
		return append(dst, object...), nil
	}
	var names jsonx.Names
	reserved, detail := slices.Clone(naasReserved), jsonx.Value(r.Detail)
	dst = append(dst, '{')
	for _, f := range []note{
		{"timestamp", eventTime(r).Format("2006-01-02 15:04:05,000")}, {"level", "INFO"}, {"logger", "NAAS"},
		{"message", "Audit event"}, {"event_type", r.Action},
		{"identity", r.Principal}, {"method", r.AuthSource}, {"reason", r.Reason}, {"context", r.Scope},
		{"request_id", r.CorrelationID}, {"outcome", string(r.Outcome)}, {"resource", r.Resource},
		{"tenant", r.Tenant}, {"remote_addr", r.RemoteAddr}, {"event_id", r.ID},
	} {
		if f.text == "" {
			continue
		}
		value := jsonx.AppendString(nil, f.text)
		dst = append(jsonx.AppendName(dst, names.Claim(f.name)), value...)
		reserved = append(reserved, f.name)
		if r.Format == "" && bytes.Equal(detail.Get(f.name), value) {
			detail = detail.Without(f.name)
		}
	}
	if r.Format != "" && detail != nil { // another system's keys would be taken for NAAS's
		return append(append(jsonx.AppendName(dst, "detail"), detail...), '}'), nil
	}
	isReserved := func(name string) bool {
		return slices.ContainsFunc(reserved, func(taken string) bool { return strings.EqualFold(taken, name) })
	}
	return append(appendFlattened(dst, &names, detail, isReserved), '}'), nil
}
