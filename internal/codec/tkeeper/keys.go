package tkeeper

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/util/pasted"
)

const keysExample = `{"1":"<base64>","2":"<base64>"}`

// ParseKeys reads public-keys.json: an object from each key's version to its base64.
func ParseKeys(text []byte) (map[int]ed25519.PublicKey, error) {
	var encoded map[string]string
	text = pasted.UTF8(text)
	err := json.Unmarshal(text, &encoded)
	if syntax, bad := errors.AsType[*jsontext.SyntacticError](err); bad && len(bytes.TrimSpace(text)) > 0 {
		line := 1 + bytes.Count(text[:min(syntax.ByteOffset, int64(len(text)))], []byte("\n"))
		return nil, fmt.Errorf("line %d is not valid JSON (%w); TKeeper's public keys are written %s", line, syntax.Err, keysExample)
	}
	if err != nil || len(encoded) == 0 {
		return nil, errors.New("it holds no keys; TKeeper's public keys are one JSON object, as in " + keysExample)
	}
	keys := make(map[int]ed25519.PublicKey, len(encoded))
	for _, name := range slices.Sorted(maps.Keys(encoded)) {
		version, err := strconv.Atoi(strings.TrimSpace(name))
		if err != nil || version < 0 {
			return nil, fmt.Errorf("%.40q is not a key version; put each key under its number, as in %s", name, keysExample)
		}
		if keys[version] != nil {
			return nil, fmt.Errorf("version %d is given twice; keep one", version)
		}
		key, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.TrimSpace(encoded[name]), "="))
		if err != nil || len(key) != ed25519.PublicKeySize {
			return nil, fmt.Errorf("version %d is not base64 of a 32-byte Ed25519 public key", version)
		}
		keys[version] = key
	}
	return keys, nil
}
