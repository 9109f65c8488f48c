package formats

import (
	"strings"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

// parseOutcome reads an outcome or a common word for one. It gives "" for others.
func parseOutcome(word string) record.Outcome {
	switch strings.ToLower(strings.TrimSpace(word)) {
	case "success", "succeeded", "successful", "ok", "allow", "allowed", "permit", "permitted",
		"granted", "accepted", "pass", "passed":
		return record.Success
	case "failure", "fail", "failed", "error", "err", "errored":
		return record.Failure
	case "denied", "deny", "forbidden", "forbid", "unauthorized", "blocked", "refused":
		return record.Denied
	case "unknown":
		return record.Unknown
	}
	return ""
}

// looseOutcome is parseOutcome that also takes a boolean or an HTTP status.
func looseOutcome(v jsonx.Value) record.Outcome {
	word := strings.ToLower(strings.TrimSpace(text(v)))
	switch word {
	case "true", "yes":
		return record.Success
	case "false", "no":
		return record.Failure
	}
	if outcome := parseOutcome(word); outcome != "" {
		return outcome
	}
	return statusOutcome(integer(v))
}

// outcomeNote is where our own writers keep an outcome that a format has no word for.
const outcomeNote = "auditseal_outcome"

// notedOutcome turns a failure back into the unknown that it stood for.
// A note can change nothing else, since it sits among a caller's values.
func notedOutcome(outcome record.Outcome, notes jsonx.Value) record.Outcome {
	if outcome == record.Failure && notes.Get(outcomeNote).Text() == string(record.Unknown) {
		return record.Unknown
	}
	return outcome
}

// statusOutcome reads an HTTP status. It gives "" for a number that is none.
func statusOutcome(status int64) record.Outcome {
	switch {
	case status < 100 || status > 599:
		return ""
	case status == 401 || status == 403:
		return record.Denied
	case status >= 400:
		return record.Failure
	}
	return record.Success
}
