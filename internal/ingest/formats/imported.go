package formats

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/record"
)

// An imported event is one being read from another format.
type imported struct {
	record.Event
	// rawTime is the time as the source spells it.
	rawTime jsonx.Value
}

const maxIDBytes = 255

// noticeLimits names each limit that a field of e has met.
func (d *Decoder) noticeLimits(e *imported) {
	if len(e.ID) > maxIDBytes {
		d.notice("long id", fmt.Sprintf("an event_id over the limit of %d bytes is replaced by its SHA-256; detail keeps it whole", maxIDBytes))
	}
	for _, key := range field.CallerKeys {
		if value := textField(&e.Event, key); value != nil && len(*value) >= maxCopiedBytes && strings.HasSuffix(*value, "…") && key != "event_id" {
			d.notice("long "+key, fmt.Sprintf("%s is cut at the limit of %d bytes in some events; detail keeps it whole", key, maxCopiedBytes))
		}
	}
	if max(len(e.Approvers), len(e.AuthenticatedBy), len(e.Policy.Matches)) >= maxCopiedElements {
		d.notice("long list", fmt.Sprintf(
			"approvers, authenticated_by or policy.matches has reached the limit of %d entries in some events; detail keeps them all", maxCopiedElements))
	}
}

// makeStorable repairs what the log would refuse from a caller. The source
// cannot correct and resend, and its own values are kept in detail.
func (e *imported) makeStorable() {
	if len(e.ID) > maxIDBytes {
		digest := sha256.Sum256([]byte(e.ID))
		e.ID = "sha256:" + hex.EncodeToString(digest[:])
	}
	if line.IsSystemAction(e.Action) {
		e.Action = "imported." + line.SystemPrefix + e.Action[len(line.SystemPrefix):]
	}
	if e.Outcome == "" {
		e.Outcome = record.Unknown
	}
}

// integer reads a whole number, bare or in quotes, and gives 0 for anything else.
// It takes 403.0 and 4.03E+02 too, as spreadsheets and data frames write them.
func integer(v jsonx.Value) int64 {
	n, ok := parseInteger(v)
	if ok || v == nil {
		return n
	}
	const maxExact = 1 << 53
	if f, err := strconv.ParseFloat(strings.TrimSpace(text(v)), 64); err == nil && f == math.Trunc(f) && math.Abs(f) <= maxExact {
		return int64(f)
	}
	return 0
}

func parseInteger(v jsonx.Value) (int64, bool) {
	if v == nil {
		return 0, false
	}
	n, err := strconv.ParseInt(v.Text(), 10, 64)
	if err != nil {
		return 0, false
	}
	return n, true
}

func hasElements(list jsonx.Value) bool {
	for range list.Elements() {
		return true
	}
	return false
}

func party(v jsonx.Value) record.Party {
	return record.Party{Kind: text(child(v, "kind")), ID: text(child(v, "id"))}
}

func policy(v jsonx.Value) record.Policy {
	p := record.Policy{Generation: integer(child(v, "generation")), Decision: text(child(v, "decision"))}
	for n, match := range child(v, "matches").Elements() {
		if n == maxCopiedElements {
			break
		}
		p.Matches = append(p.Matches, record.Match{ID: text(child(match, "id")), Effect: text(child(match, "effect"))})
	}
	return p
}

// textField returns the field of e that holds the text of a caller's key, or nil.
func textField(e *record.Event, key string) *string {
	switch key {
	case "event_id":
		return &e.ID
	case "action":
		return &e.Action
	case "reason":
		return &e.Reason
	case "principal":
		return &e.Principal
	case "principal_kind":
		return &e.PrincipalKind
	case "auth_source":
		return &e.AuthSource
	case "tenant":
		return &e.Tenant
	case "scope":
		return &e.Scope
	case "resource":
		return &e.Resource
	case "resource_kind":
		return &e.ResourceKind
	case "remote_addr":
		return &e.RemoteAddr
	case "correlation_id":
		return &e.CorrelationID
	}
	return nil
}

// set fills a field from a value of any type, and never fails.
func (e *imported) set(key string, v jsonx.Value) {
	switch key {
	case "ts":
		e.rawTime = v
	case "action_version":
		e.ActionVersion = integer(v)
	case "outcome":
		e.Outcome = looseOutcome(v)
	case "authenticated_by":
		e.AuthenticatedBy = texts(v)
	case "approvers":
		e.Approvers = texts(v)
	case "presenter":
		e.Presenter = party(v)
	case "presenter.kind":
		e.Presenter.Kind = text(v)
	case "presenter.id":
		e.Presenter.ID = text(v)
	case "policy":
		e.Policy = policy(v)
	case "policy.generation":
		e.Policy.Generation = integer(v)
	case "policy.decision":
		e.Policy.Decision = text(v)
	default:
		if target := textField(&e.Event, key); target != nil {
			*target = text(v)
		}
	}
}

// readSameNames fills each field from the member of the same name.
func readSameNames(o object, e *imported) {
	for _, m := range o {
		if key, known := callerKey(m.name); known {
			e.set(key.name, o.get(key.name))
		}
	}
}
