package tkeeper

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
)

var (
	private = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	public  = private.Public().(ed25519.PublicKey)
)

const signedEvent = `{"id":"e1","peerId":3,"integrityKeyVersion":2,"timestamp":1760000000000,"event":"sign",` +
	`"auth":{"subject":"Zoë \uD83D\uDE00 <\"\\/\n\u001B>"},"context":null,"request":null,"crypto":{"kid":"k"},"digest":null,` +
	`"outcome":{"statusCode":403,"error":"NO"},"approvers":null,"policy":{"decision":"DENY","matches":[]},"imposters":null,"dead":null}`

func sign(event string) string {
	return `{"event":` + event + `,"signature":"` + base64.StdEncoding.EncodeToString(ed25519.Sign(private, []byte(event))) + `"}`
}

func TestAppendWritesTKeepersBytes(t *testing.T) {
	got, err := Append(nil, &Event{
		ID: "e1", PeerID: 3, KeyVersion: 2, UnixMilli: 1760000000000, Name: "sign",
		Auth: Auth{Subject: "Zoë 😀 <\"\\/\n\x1b>"}, Crypto: Crypto{KID: "k"},
		Outcome: Outcome{StatusCode: 403, Error: "NO"}, Policy: &Policy{Decision: "DENY"},
	}, private)
	if err != nil || string(got) != sign(signedEvent) {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestVerify(t *testing.T) {
	line := sign(signedEvent)
	sorted := jsontext.Value(line)
	if err := errors.Join(sorted.Canonicalize(), sorted.Indent()); err != nil {
		t.Fatal(err)
	}
	edit := func(from, to string) string { return strings.Replace(line, from, to, 1) }
	for name, c := range map[string]struct {
		line  string
		valid bool
	}{
		"as written":            {line, true},
		"sorted and indented":   {string(sorted), true},
		"a null left out":       {edit(`"digest":null,`, ""), true},
		"a nested null added":   {edit(`"kid"`, `"algo":null,"kid"`), true},
		"signed in other bytes": {sign(`{ "later":"\ud800", "id":"a","integrityKeyVersion":1}`), true},
		"a value edited":        {edit("403", "200"), false},
		"a key added":           {edit(`"dead"`, `"note":1,"dead"`), false},
		"a nested key added":    {edit(`"kid"`, `"KID":"x","kid"`), false},
	} {
		parsed, err := Parse([]byte(c.line))
		if err != nil || parsed.Verify(public) != c.valid || parsed.Verify(nil) {
			t.Errorf("%s: want valid = %t; error %v", name, c.valid, err)
		}
	}
}

func TestParseTellsBodyFromSignature(t *testing.T) {
	const event = `{"event":{"id":"a","integrityKeyVersion":1}`
	for line, want := range map[string]error{
		``: ErrBody, `null`: ErrBody, `[]`: ErrBody, event: ErrBody, `{"event":{"id":"a"}}`: ErrBody,
		`{"event":{"id":"a","id":"b","integrityKeyVersion":1}}`: ErrBody,
		event + `}`: ErrSignature, event + `,"signature":"AAAA"}`: ErrSignature, event + `,"signature":7}`: ErrSignature,
	} {
		if _, err := Parse([]byte(line)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", line, err, want)
		}
	}
}

func TestParseKeys(t *testing.T) {
	key := `"` + base64.StdEncoding.EncodeToString(public) + `"`
	file := `{"7": ` + key + "}\r\n"
	for _, text := range []string{file, "\ufeff" + file, "\xff\xfe" + strings.Join(strings.Split(file, ""), "\x00") + "\x00"} {
		if keys, err := ParseKeys([]byte(text)); err != nil || len(keys) != 1 || !public.Equal(keys[7]) {
			t.Errorf("%q: got %v, %v", text, keys, err)
		}
	}
	for text, want := range map[string]string{
		`{}`: "one JSON object", `{"data":` + key + `}`: "not a key version", `{"1":"AAAA"}`: "32-byte",
		`{"1":` + key + `,"01":` + key + `}`: "twice", "{\n// peer 1\n}": "line 2",
	} {
		if _, err := ParseKeys([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sign(signedEvent)))
	f.Fuzz(func(t *testing.T, text []byte) {
		line, err := Parse(text)
		if err != nil {
			if errors.Is(err, ErrBody) == errors.Is(err, ErrSignature) {
				t.Fatalf("the error has no type: %v", err)
			}
			return
		}
		once, err := canonical(line.event)
		if line.Verify(public) && string(once) != signedEvent {
			t.Fatalf("another event verifies: %s", once)
		}
		if twice, _ := canonical(once); err == nil && !bytes.Equal(once, twice) {
			t.Fatalf("%s becomes %s", once, twice)
		}
	})
}

func FuzzParseKeys(f *testing.F) {
	f.Add([]byte(`{"1":"` + base64.StdEncoding.EncodeToString(public) + `"}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		keys, err := ParseKeys(text)
		if (err == nil) != (len(keys) > 0) {
			t.Fatalf("got %d keys and %v", len(keys), err)
		}
		for _, key := range keys {
			if len(key) != ed25519.PublicKeySize {
				t.Fatalf("a key of %d bytes", len(key))
			}
		}
	})
}
