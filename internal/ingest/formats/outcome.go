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
	case status == 401 || status == 403 || status == 407:
		return record.Denied
	case status >= 400:
		return record.Failure
	case status/100 == 2 && status != 207, status == 101, status == 304:
		return record.Success
	}
	// A redirect follows a failed login as often as a good one, and 207 holds several statuses.
	return record.Unknown
}

// errorCodeOutcome goes by parts of an error's code, since each service has its own:
// AccessDenied, AccessDeniedException, Client.UnauthorizedOperation.
func errorCodeOutcome(code string) record.Outcome {
	code = strings.ToLower(code)
	for _, part := range []string{"accessdenied", "unauthorized", "notauthorized", "authorizationerror", "authfailure", "forbidden"} {
		if strings.Contains(code, part) {
			return record.Denied
		}
	}
	return record.Failure
}

// worst returns the outcome that is further from success. An empty one says nothing.
func worst(a, b record.Outcome) record.Outcome {
	for _, outcome := range [...]record.Outcome{record.Denied, record.Failure, record.Unknown, record.Success} {
		if a == outcome || b == outcome {
			return outcome
		}
	}
	return ""
}
