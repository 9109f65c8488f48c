// Package privacy stores values so that they can be matched but not read
// (digests), or read until their person is erased (protection).
//
// The write path applies [Rules] to each encoded event: digest paths are replaced by a
// keyed hash, and protected paths are encrypted under a key of the person whom the event
// is about. [People] holds those keys for the writer. A [Revealer] decrypts for readers,
// and a [Reader] searches lines that hold protected values. Erasing a person destroys the
// key, so no record changes and the log still verifies.
package privacy

import (
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// digestFile holds a master key a line, in base64. Line n is version n.
const digestFile = folder.Private + "/digest.keys"

// lostKey is the placeholder for a version whose key is gone, so that later versions keep
// their line numbers.
const lostKey = "lost"

// A DigestKey computes the digests of one key version. The construction (HKDF, then
// HMAC-SHA256 over length-prefixed fields) is the same as TKeeper's.
type DigestKey struct {
	Version int
	info    string
	key     []byte
}

// NewDigestKey derives the key of a version from a master key.
func NewDigestKey(master []byte, version int) (*DigestKey, error) {
	info := fmt.Sprintf("purpose=audit\nversion=%d\n", version)
	key, err := hkdf.Key(sha256.New, master, make([]byte, sha256.Size), info, sha256.Size)
	return &DigestKey{Version: version, info: info, key: key}, err
}

// Digest returns the tagged digest of body.
func (k *DigestKey) Digest(body []byte) string {
	mac := hmac.New(sha256.New, k.key)
	mac.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(k.info))), k.info...))
	mac.Write(binary.BigEndian.AppendUint32(nil, uint32(len(body))))
	mac.Write(body)
	return fmt.Sprintf("hmac-sha256:v%d:%s", k.Version, base64.StdEncoding.EncodeToString(mac.Sum(nil)))
}

// ReadDigestKeys returns all versions, oldest first.
func ReadDigestKeys(fsys fs.FS) ([]*DigestKey, error) {
	text, err := fs.ReadFile(fsys, digestFile)
	if err != nil {
		return nil, err
	}
	return parseDigestKeys(text)
}

func parseDigestKeys(text []byte) (keys []*DigestKey, err error) {
	for i, encoded := range strings.Fields(string(text)) {
		if encoded == lostKey {
			continue
		}
		master, err := base64.StdEncoding.DecodeString(encoded)
		if err != nil || len(master) < 16 {
			return nil, fmt.Errorf("%s:%d: not a key of at least 16 bytes in base64", digestFile, i+1)
		}
		key, err := NewDigestKey(master, i+1)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("%s holds no key; restore it from a backup, or remove it to start a new one", digestFile)
	}
	return keys, nil
}

// OpenDigestKey returns the newest key, and creates the first if there is none. recorded
// is the version that the log last recorded. If the file lacks it, OpenDigestKey creates a
// later version and reports lost.
func OpenDigestKey(fsys disk.FS, recorded int) (key *DigestKey, lost bool, err error) {
	keys, err := ReadDigestKeys(fsys)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, false, err
	}
	if len(keys) == 0 || keys[len(keys)-1].Version < recorded {
		key, err = AddDigestKey(fsys, recorded)
		return key, recorded > 0, err
	}
	return keys[len(keys)-1], false, nil
}

// AddDigestKey durably adds a key whose version is above both used and every version in
// the file. Older keys stay, so that old digests can still be searched for.
func AddDigestKey(fsys disk.FS, used int) (*DigestKey, error) {
	text, err := fs.ReadFile(fsys, digestFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	lines := strings.Fields(string(text))
	for len(lines) < used {
		lines = append(lines, lostKey)
	}
	text = []byte(strings.Join(append(lines, base64.StdEncoding.EncodeToString(newKey())), "\n") + "\n")
	keys, err := parseDigestKeys(text)
	if err != nil {
		return nil, err
	}
	return keys[len(keys)-1], disk.WriteFile(fsys, digestFile, text)
}

// EphemeralDigestKey returns a key that is stored nowhere.
func EphemeralDigestKey() (*DigestKey, error) { return NewDigestKey(newKey(), 1) }

func newKey() []byte {
	key := make([]byte, 32)
	rand.Read(key)
	return key
}
