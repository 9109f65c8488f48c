// Package tkeeper writes, signs and checks the audit lines of TKeeper, another product whose
// log format auditseal can read and write. A line is {"event":E,"signature":"S"}, with S an
// Ed25519 signature over the bytes of E.
package tkeeper

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// The errors of [Parse], which TKeeper's routes answer with different codes.
var (
	ErrBody      = errors.New("not a TKeeper audit line")
	ErrSignature = errors.New("the signature is not base64 of 64 bytes")
)

// A Line is a signed event. Its fields are claims until [Line.Verify] returns true.
type Line struct {
	ID         string
	KeyVersion int

	event     jsontext.Value
	signature []byte
}

// Java's strings may hold half a surrogate pair, and TKeeper signs them as they are.
var lenient = jsontext.AllowInvalidUTF8(true)

// Parse reads one line, or a pretty-printed copy of one, and keeps no part of it.
// The error is [ErrBody] or [ErrSignature]; with the latter, ID and KeyVersion are set.
func Parse(line []byte) (Line, error) {
	var signed struct {
		Event     jsontext.Value `json:"event"`
		Signature jsontext.Value `json:"signature"`
	}
	if json.Unmarshal(line, &signed, lenient) != nil {
		return Line{}, fmt.Errorf("%w: it is not one JSON object with distinct keys", ErrBody)
	}
	event, err := jsontext.AppendFormat(nil, signed.Event, lenient, jsontext.PreserveRawStrings(true))
	if err != nil {
		return Line{}, fmt.Errorf("%w: it has no event", ErrBody)
	}
	id := jsonx.Value(event).Get("id")
	version, err := strconv.Atoi(string(jsonx.Value(event).Get("integrityKeyVersion")))
	if err != nil || id.Kind() != jsonx.String {
		return Line{}, fmt.Errorf("%w: its event needs an id and an integrityKeyVersion", ErrBody)
	}
	l := Line{ID: id.Text(), KeyVersion: version, event: signed.Event}
	signature, err := base64.StdEncoding.Strict().DecodeString(jsonx.Value(signed.Signature).Text())
	if err != nil || len(signature) != ed25519.SignatureSize {
		return l, ErrSignature
	}
	l.signature = signature
	return l, nil
}

// Verify reports whether key signed the event: as it stands or, since a copy
// may be pretty-printed or reordered, as TKeeper would write it.
func (l Line) Verify(key ed25519.PublicKey) bool {
	if len(key) != ed25519.PublicKeySize {
		return false
	}
	if ed25519.Verify(key, l.event, l.signature) {
		return true
	}
	rebuilt, err := canonical(l.event)
	return err == nil && !bytes.Equal(rebuilt, l.event) && ed25519.Verify(key, rebuilt, l.signature)
}

// Append appends the line for e, without a line ending. With a nil key its
// signature is empty.
func Append(dst []byte, e *Event, key ed25519.PrivateKey) ([]byte, error) {
	text, err := json.Marshal(e)
	if err != nil {
		return dst, err
	}
	event, err := canonical(text)
	if err != nil {
		return dst, err
	}
	dst = append(append(append(dst, `{"event":`...), event...), `,"signature":"`...)
	if key != nil {
		dst = base64.StdEncoding.AppendEncode(dst, ed25519.Sign(key, event))
	}
	return append(dst, `"}`...), nil
}
