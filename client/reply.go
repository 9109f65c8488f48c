package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/util/printable"
	"github.com/auditseal/auditseal/record"
)

// A verdict is the outcome of one attempt. Except with stored and inDoubt, that attempt is
// known to have written nothing.
type verdict int

const (
	inDoubt      verdict = iota // it may be stored
	stored                      // there are receipts
	refused                     // it holds an invalid event
	otherInvalid                // another batch in the request holds one
	someInvalid                 // some batch in the request does, and only sending each alone tells which
	unavailable                 // the collector may take it later
	denied                      // the collector will not, until somebody acts
	expired                     // its time ran out in the queue
)

// An attemptResult is a verdict with its receipts, refusals or cause.
type attemptResult struct {
	verdict  verdict
	receipts []auditseal.Receipt
	refused  refusals
	cause    error // if the fault is not an event's
}

// A reply is how one request ended.
type reply struct {
	from       *endpoint
	token      string
	sent       bool // some of the request may have left
	err        error
	status     int // 0 without an answer
	retryAfter time.Duration
	body       replyBody
}

type replyBody struct {
	Receipts []struct {
		auditseal.Receipt `json:",inline"`
		Repeat            bool `json:"repeated"`
	} `json:"receipts"`
	Error   string     `json:"error"`
	Message string     `json:"message"`
	Events  []badEvent `json:"events"`
}

type badEvent struct {
	Index    int    `json:"index"`
	Message  string `json:"message"`
	Problems []struct {
		Path    string `json:"path"`
		Message string `json:"message"`
	} `json:"problems"`
}

// results splits a reply into one result for each attempt in its request.
func (r *reply) results(attempts []*attempt) []attemptResult {
	events := 0
	for _, t := range attempts {
		events += len(t.ids)
	}
	all := attemptResult{verdict: r.classify(events)}
	switch {
	case all.verdict == someInvalid && len(attempts) == 1:
		all = attemptResult{verdict: refused, refused: refusals{invalid(0, r.cause().Error())}}
	case all.verdict == inDoubt, all.verdict == unavailable, all.verdict == denied:
		all.cause = r.cause()
	}
	answers, first := slices.Repeat([]attemptResult{all}, len(attempts)), 0
	for i, t := range attempts {
		a, end := &answers[i], first+len(t.ids)
		if all.verdict == stored {
			for _, receipt := range r.body.Receipts[first:end] {
				receipt.Repeated = receipt.Repeat
				a.receipts = append(a.receipts, receipt.Receipt)
			}
		}
		for _, bad := range r.body.Events {
			if all.verdict == otherInvalid && first <= bad.Index && bad.Index < end {
				a.verdict, a.refused = refused, append(a.refused, r.refusal(bad, bad.Index-first))
			}
		}
		first = end
	}
	return answers
}

// classify returns the verdict on a request of n events as a whole.
func (r *reply) classify(n int) verdict {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](r.err)
	blames := slices.ContainsFunc(r.body.Events, func(bad badEvent) bool { return 0 <= bad.Index && bad.Index < n })
	switch status := r.status; {
	case untrusted && !r.sent:
		return denied
	case status == 0 && !r.sent:
		return unavailable
	case status == http.StatusOK && r.hasReceipts(n):
		return stored
	case blames && (status == http.StatusBadRequest || status == http.StatusForbidden):
		return otherInvalid
	case status == http.StatusRequestEntityTooLarge, status == http.StatusBadRequest && r.body.Error == "INVALID_EVENT":
		return someInvalid
	case status == http.StatusTooManyRequests, status == http.StatusRequestTimeout:
		return unavailable
	case status == http.StatusServiceUnavailable && r.body.Error == "AUDIT_NOT_AVAILABLE":
		return unavailable // a proxy's own 503 may come after it has passed the request on
	case 300 <= status && status < 500:
		return denied
	}
	return inDoubt
}

func (r *reply) hasReceipts(n int) bool {
	for _, receipt := range r.body.Receipts {
		if receipt.EventID == "" {
			return false
		}
	}
	return len(r.body.Receipts) == n
}

func (r *reply) refusal(bad badEvent, index int) *auditseal.InvalidError {
	if len(bad.Problems) == 0 {
		return invalid(index, r.sanitize(cmp.Or(bad.Message, r.body.Message, "the collector refused it")))
	}
	refusal := &auditseal.InvalidError{Index: index}
	for _, problem := range bad.Problems {
		refusal.Problems = append(refusal.Problems, record.Problem{Path: r.sanitize(problem.Path), Message: r.sanitize(problem.Message)})
	}
	return refusal
}

// cause describes a failed request. It does not wrap r.err, whose text may hold the token.
func (r *reply) cause() error {
	if errors.Is(r.err, context.DeadlineExceeded) {
		return fmt.Errorf("%s: no answer: %w", r.from.name, context.DeadlineExceeded)
	} else if r.err != nil {
		return fmt.Errorf("%s: %s", r.from.name, r.sanitize(r.err.Error()))
	}
	text := fmt.Sprintf("%s answered %d %s", r.from.name, r.status, r.sanitize(cmp.Or(r.body.Error, http.StatusText(r.status))))
	switch {
	case r.status/100 == 2:
		text += " without the receipts; is it a collector?"
	case r.status/100 == 3:
		text += "; redirects are not followed, so give the final address"
	case r.body.Message != "":
		text += ": " + r.sanitize(r.body.Message)
	}
	return errors.New(text)
}

// sanitize makes text from the server short and safe to print. It hides any word that
// holds a fragment of the token, since an echo of it may be cut off or escaped.
func (r *reply) sanitize(text string) string {
	const maxLength, minFragment = 600, 8
	if len(text) > maxLength {
		text = text[:maxLength] + "…"
	}
	words, n := strings.Split(text, " "), min(minFragment, len(r.token))
	for i, word := range words {
		for at := 0; n > 0 && at+n <= len(word); at++ {
			if strings.Contains(r.token, word[at:at+n]) {
				words[i] = "[hidden]"
			}
		}
	}
	return printable.Text(strings.Join(words, " "))
}
