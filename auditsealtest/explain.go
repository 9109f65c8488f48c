package auditsealtest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/util/printable"
	"github.com/auditseal/auditseal/record"
)

const shownRecords = 3

// explainAbsence returns the failure message for an event that is missing: the nearest
// records, and how each differs.
func explainAbsence(all []record.Record, wanted []condition, refused int64) string {
	lines := []string{"no audit event has " + describe(wanted)}
	if len(all) == 0 {
		lines = append(lines, "the log holds no events")
	} else {
		lines = append(lines, fmt.Sprintf("the nearest of %d:", len(all)))
	}
	slices.SortStableFunc(all, func(a, b record.Record) int { return distance(&a, wanted) - distance(&b, wanted) })
	for _, r := range all[:min(len(all), shownRecords)] {
		lines = append(lines, summary(&r))
		for _, c := range unmet(&r, wanted) {
			lines = append(lines, "    want "+clip(c.text)+", got "+valueAt(&r, c))
		}
	}
	if refused > 0 {
		lines = append(lines, fmt.Sprintf("the log refused %d as invalid; look at the error of Append", refused))
	}
	return strings.Join(lines, "\n")
}

func explainPresence(found []record.Record, unwanted []condition) string {
	lines := []string{fmt.Sprintf("want no audit event with %s, got %d:", describe(unwanted), len(found))}
	for _, r := range found[:min(len(found), shownRecords)] {
		lines = append(lines, summary(&r))
	}
	return strings.Join(lines, "\n")
}

// distance counts unmet conditions. Another action is further off than any other difference.
func distance(r *record.Record, wanted []condition) (d int) {
	for _, c := range unmet(r, wanted) {
		d++
		if len(c.path) > 0 && c.path[0] == "action" {
			d += len(wanted)
		}
	}
	return d
}

func describe(conditions []condition) string {
	if len(conditions) == 0 {
		return "any content"
	}
	texts := make([]string, len(conditions))
	for i, c := range conditions {
		texts[i] = clip(c.text)
	}
	return strings.Join(texts, " ")
}

func summary(r *record.Record) string {
	content := jsonx.Value(r.Line).Without("v", "log", "seq", "recorded_at", "hlc", "event_id", "ts", "nonce", "prev_hash", "key", "sig")
	return fmt.Sprintf("  seq %d: %s", r.Seq, clip(string(content)))
}

func valueAt(r *record.Record, c condition) string {
	if c.path == nil {
		return "no such text"
	}
	if value := c.path.First(r.Line); value != nil {
		return clip(string(value))
	}
	return "no such field"
}

func clip(text string) string {
	const maxLength = 600
	if len(text) > maxLength {
		text = strings.ToValidUTF8(text[:maxLength], "") + "…"
	}
	return printable.Text(text)
}
