package field

import (
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// CallerKeys are the top-level keys that a caller may set, in stored order.
var CallerKeys = []string{
	"event_id", "ts", "action", "action_version", "outcome", "reason", "principal", "principal_kind",
	"auth_source", "authenticated_by", "presenter", "tenant", "scope", "resource", "resource_kind",
	"remote_addr", "correlation_id", "policy", "approvers", "detail",
}

// RecordKeys are all top-level keys of a record, in stored order.
var RecordKeys = slices.Concat(
	[]string{"v", "log", "seq", "recorded_at", "hlc"},
	CallerKeys,
	[]string{"format", "submitter", "sanitized", "nonce", "prev_hash", "key", "sig"},
)

// ParseRecordPath reads a path that starts at one of [RecordKeys], in any letter case.
func ParseRecordPath(text string) (Path, error) {
	path, err := ParsePath(text)
	if err != nil {
		return nil, err
	}
	key := strings.ToLower(path[0])
	if slices.Contains(RecordKeys, key) {
		path[0] = key
		return path, nil
	}
	if near := Nearest(key, RecordKeys); near != "" {
		return nil, fmt.Errorf("a record has no field %q; did you mean %s?", path[0], near)
	}
	return nil, fmt.Errorf("a record has no field %q; an application's own fields are under detail, as in detail.%s", path[0], path)
}

// Nearest returns the candidate that word is probably a misspelling of, or "".
func Nearest(word string, candidates []string) string {
	const maxLength = 128 // edit distance is quadratic, and word may come from outside
	if len(word) > maxLength {
		return ""
	}
	word = strings.ToLower(word)
	nearest, limit := "", min(len(word)/3, 3)+1
	for _, candidate := range candidates {
		if distance := levenshtein.ComputeDistance(word, strings.ToLower(candidate)); distance < limit {
			nearest, limit = candidate, distance
		}
	}
	return nearest
}
