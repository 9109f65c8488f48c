package server

import (
	"errors"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/tkeeper"
)

// A tkeeperError is an error response in the form that TKeeper's clients expect.
type tkeeperError struct {
	Code      string `json:"error"`
	Imposters []int  `json:"imposters"`
	Dead      []int  `json:"dead"`
}

type tkeeperVerdict struct {
	Valid bool `json:"valid"`
}

var (
	errTKeeperBody      = failf(http.StatusBadRequest, "INVALID_REQUEST_BODY", "the body is not what TKeeper's route takes")
	errTKeeperSignature = failf(http.StatusBadRequest, "INVALID_SIGNATURE", "a signature is not base64 of 64 bytes")
)

// signedForTKeeper reports whether a TKeeper line was signed by this log's key of the line's
// version, or by a configured sender's.
func (x *exchange) signedForTKeeper(signed tkeeper.Line) bool {
	log, err := x.Log.Store()
	return err == nil && signed.Verify(log.Keys().Key(signed.KeyVersion)) || slices.ContainsFunc(x.Senders.TKeeperKeys(signed.KeyVersion), signed.Verify)
}

// checkForTKeeper verifies a line in TKeeper's form or in this log's own, and returns its event's id.
func (x *exchange) checkForTKeeper(text []byte) (id string, _ tkeeperVerdict, _ error) {
	if ends := new(line.Ends); ends.Scan(text) {
		verdict, err := x.verifyLine(text)
		return jsonx.Value(text).Get("event_id").Text(), tkeeperVerdict{verdict.Valid}, err
	}
	signed, err := tkeeper.Parse(text)
	switch {
	case errors.Is(err, tkeeper.ErrSignature):
		return "", tkeeperVerdict{}, errTKeeperSignature
	case err != nil:
		return "", tkeeperVerdict{}, errTKeeperBody
	}
	return signed.ID, tkeeperVerdict{x.signedForTKeeper(signed)}, nil
}

func tkeeperVerify(x *exchange) error {
	body, err := x.body()
	if err != nil {
		return err
	}
	var text jsontext.Value
	if json.Unmarshal(body, &text, verbatim) != nil {
		return errTKeeperBody
	}
	_, verdict, err := x.checkForTKeeper(text)
	if err != nil {
		return err
	}
	return sendJSON(x, http.StatusOK, verdict)
}

func tkeeperVerifyBatch(x *exchange) error {
	body, err := x.body()
	if err != nil {
		return err
	}
	var request struct {
		Logs boundedArray `json:"logs"`
	}
	if json.Unmarshal(body, &request, verbatim) != nil || len(request.Logs) == 0 {
		return errTKeeperBody
	}
	verdicts := make(map[string]tkeeperVerdict, len(request.Logs))
	for _, text := range request.Logs {
		id, verdict, err := x.checkForTKeeper(text)
		if err != nil {
			return err
		}
		if _, duplicate := verdicts[id]; duplicate {
			return errTKeeperBody
		}
		verdicts[id] = verdict
	}
	return sendJSON(x, http.StatusOK, verdicts)
}

func tkeeperRotate(x *exchange) error {
	_, err := x.Log.RotateKey(x.ctx, x.caller.Actor())
	if err == nil {
		x.begin(http.StatusNoContent, "")
	}
	return err
}

func tkeeperPublicKey(x *exchange) error {
	log, err := x.Log.Store()
	if err != nil {
		return err
	}
	history := log.Keys()
	return sendJSON(x, http.StatusOK, struct {
		Data []byte `json:"data"`
	}{history.Key(history.Current())})
}
