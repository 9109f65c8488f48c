package formatcheck

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"strings"

	"github.com/klauspost/compress/zstd"
)

// A record is a stored line, and those of its fields that the chain needs.
type record struct {
	line             []byte
	Log, HLC, Action string
	Seq              int64
	Detail           json.RawMessage
	PrevHash         string `json:"prev_hash"`
	Key              int
	Sig              []byte
}

// shape matches a whole line: the keys in their order, and the spelling of their values.
var shape = func() *regexp.Regexp {
	const (
		text   = `"(?:[^"\\]|\\.)+"`
		texts  = `\[` + text + `(?:,` + text + `)*\]`
		object = `\{.*\}`
		time   = `"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z"`
	)
	always := func(key, value string) string { return `,"` + key + `":` + value }
	optional := func(value string, keys ...string) (pattern string) {
		for _, key := range keys {
			pattern += `(?:` + always(key, value) + `)?`
		}
		return pattern
	}
	return regexp.MustCompile(`^\{"v":1` + always("log", `"[^"]+-[0-9a-f]{12}"`) + always("seq", `\d+`) +
		always("recorded_at", time) + always("hlc", `"\d{13}\.\d{6}"`) + always("event_id", text) + always("ts", time) +
		always("action", text) + optional(`\d+`, "action_version") + always("outcome", `"(?:success|failure|denied|unknown)"`) +
		optional(text, "reason") + always("principal", text) + optional(text, "principal_kind", "auth_source") +
		optional(texts, "authenticated_by") + optional(object, "presenter") +
		optional(text, "tenant", "scope", "resource", "resource_kind", "remote_addr", "correlation_id") +
		optional(object, "policy") + optional(texts, "approvers") + optional(object, "detail") + optional(text, "format") +
		optional(object, "submitter") + optional(texts, "sanitized") +
		always("nonce", `"[\w-]{22}"`) + always("prev_hash", `"[0-9a-f]{64}"`) + `(?:,"key":\d+,"sig":"[^"]{86}==")?\}\n$`)
}()

func parseLines(text []byte) (records []record, err error) {
	for line := range bytes.Lines(text) {
		r := record{line: bytes.TrimSuffix(line, []byte("\n"))}
		if err := json.Unmarshal(line, &r); err != nil || !shape.Match(line) {
			return nil, errors.Join(fmt.Errorf("line %d does not have the shape of a record: %s", len(records)+1, line), err)
		}
		records = append(records, r)
	}
	return records, nil
}

func readSegments(fsys fs.FS) (all []record, err error) {
	entries, err := fs.ReadDir(fsys, "records")
	if err != nil {
		return nil, err
	}
	for i, entry := range entries {
		name, compressed := strings.CutSuffix(entry.Name(), ".zst")
		text, err := fs.ReadFile(fsys, "records/"+entry.Name())
		if err == nil && compressed {
			text, err = zstd.DecodeTo(nil, text)
		}
		var records []record
		if err == nil {
			records, err = parseLines(text)
		}
		switch {
		case err != nil:
			return nil, fmt.Errorf("%s: %w", entry.Name(), err)
		case len(records) == 0 && i > 0 && i == len(entries)-1: // the last segment may be empty
		case len(records) == 0 || name != fmt.Sprintf("%020d.jsonl", records[0].Seq):
			return nil, fmt.Errorf("%s is not named by its first seq", entry.Name())
		case records[len(records)-1].Sig == nil:
			return nil, fmt.Errorf("%s does not end on a signed record", entry.Name())
		}
		all = append(all, records...)
	}
	if len(all) == 0 {
		return nil, errors.New("there are no records")
	}
	return all, nil
}
