package server

import (
	"bytes"
	"errors"
	"io"
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/tkeeper"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// maxBatch bounds the lines of one request to verify, and the rows of one page.
const maxBatch = 1000

type lineVerdicts struct {
	Valid   bool          `json:"valid"`
	Results []lineVerdict `json:"results"`
}

type lineVerdict struct {
	Valid   bool   `json:"valid"`
	Message string `json:"message"`
}

// postVerify checks the lines in the body or, without any, the whole log.
func postVerify(x *exchange) error {
	body, err := x.body()
	if err != nil {
		return err
	}
	if body = bytes.TrimSpace(body); len(body) > 0 && string(body) != "{}" {
		return x.verifyLines(body)
	}
	if x.caller.IsTenantBound() {
		return deniedf("verifying the whole log is not for one tenant's credential; send the lines to verify, or export a bundle")
	}
	if x.Log.Path() == "" {
		return failf(http.StatusConflict, "REFUSED", "this log has no folder; verify what its sinks captured")
	}
	report, err := x.Alerts.Verify(x.ctx)
	if err != nil {
		return err
	}
	return sendJSON(x, http.StatusOK, report)
}

// A boundedArray is a JSON array whose decoding stops past maxBatch elements, since each element
// takes memory however small it is.
type boundedArray []jsontext.Value

func (b *boundedArray) UnmarshalJSONFrom(decoder *jsontext.Decoder) error {
	if open, err := decoder.ReadToken(); err != nil || open.Kind() != '[' {
		return errors.Join(err, errors.New("not an array"))
	}
	for decoder.PeekKind() != ']' {
		value, err := decoder.ReadValue()
		if err != nil || len(*b) == maxBatch {
			return errors.Join(err, errors.New("not a batch"))
		}
		*b = append(*b, value.Clone())
	}
	_, err := decoder.ReadToken()
	return err
}

// splitLines takes lines, or an array of them, each an object or a string that holds one.
func splitLines(body []byte) (lines [][]byte, err error) {
	var values boundedArray
	if body[0] == '[' {
		if json.Unmarshal(body, &values, verbatim) != nil {
			values = nil
		}
	} else {
		for decoder := jsontext.NewDecoder(bytes.NewBuffer(body), verbatim); err == nil && len(values) <= maxBatch; {
			var value jsontext.Value
			if value, err = decoder.ReadValue(); err == nil {
				values = append(values, value.Clone())
			}
		}
	}
	if err != nil && !errors.Is(err, io.EOF) || len(values) == 0 || len(values) > maxBatch {
		return nil, invalidf("the body must be 1 to %d JSON lines, or an array of them", maxBatch)
	}
	for _, value := range values {
		if value.Kind() == '"' {
			value = bytes.TrimSpace(jsonx.Value(value).Bytes())
		}
		lines = append(lines, value)
	}
	return lines, nil
}

func (x *exchange) verifyLines(body []byte) error {
	lines, err := splitLines(body)
	if err != nil {
		return err
	}
	answer := lineVerdicts{Valid: true}
	for _, text := range lines {
		verdict, err := x.verifyLine(text)
		if err != nil {
			return err
		}
		answer.Results, answer.Valid = append(answer.Results, verdict), answer.Valid && verdict.Valid
	}
	return sendJSON(x, http.StatusOK, answer)
}

// verifyLine checks one line. It gives the same verdict for every line that differs from the
// stored one, so a caller learns nothing about the stored line by guessing.
func (x *exchange) verifyLine(text []byte) (lineVerdict, error) {
	var ends line.Ends
	if !ends.Scan(text) {
		if signed, err := tkeeper.Parse(text); err != nil {
			return lineVerdict{false, "this is not a line as the log stored it: it was cut, redacted or encoded again"}, nil //nolint:nilerr // that is the verdict
		} else if x.signedForTKeeper(signed) {
			return lineVerdict{true, "a known key signed this TKeeper line"}, nil
		}
		return lineVerdict{false, "no known key signed this TKeeper line"}, nil
	}
	if x.caller.IsTenantBound() && jsonx.Value(text).Get("tenant").Text() != x.caller.Tenant {
		return lineVerdict{false, "the line is not of this credential's tenant"}, nil
	}
	source, held := x.logs().Named(string(ends.Log))
	if !held {
		return lineVerdict{false, "this server does not hold the line's log"}, nil
	}
	_, verdicts, err := x.Log.VerifyHits(x.ctx, source, []search.Hit{{Seq: ends.Seq, Line: text}})
	log, _ := x.Log.Store() // or else Vouch has failed
	switch {
	case err != nil:
		return lineVerdict{}, err
	case verdicts[0] == nil:
		return lineVerdict{true, "the line is in the signed checkpoint"}, nil
	case errors.Is(verdicts[0], folder.ErrMismatch):
		return lineVerdict{false, "the signed checkpoint does not have this line at its seq"}, nil
	case log.Keys().Check(&ends) == nil:
		return lineVerdict{true, "the key in force at its seq signed the line"}, nil
	}
	return lineVerdict{false, "the line has no valid signature, and cannot be proven: " + verdicts[0].Error()}, nil
}
