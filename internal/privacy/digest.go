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
	"bytes"
	"cmp"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/internal/privacy/secrets"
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

// masterTag starts a master key that ends in a checksum. Tag and checksum are part of the
// key, so that a line stays plain base64 for the clients that share it.
const masterTag = "sealed"

const masterRandomBytes, masterSumBytes = 32, 10

// newMaster returns the master key of a version that has the given random part.
func newMaster(random []byte, version int) []byte {
	sum := sha256.Sum256(fmt.Appendf(nil, "%d %x", version, random))
	return slices.Concat([]byte(masterTag), random, sum[:masterSumBytes])
}

// checkMaster reports whether a master key has a checksum, and whether it holds. Either
// most of the tag or the checksum shows that there is one, since the other may be what is damaged.
func checkMaster(master []byte, version int) (has, holds bool) {
	has = bytes.HasPrefix(master, []byte(masterTag))
	if len(master) != len(masterTag)+masterRandomBytes+masterSumBytes {
		return has, false
	}
	same := 0 // one wrong character of base64 changes at most two bytes
	for i := range masterTag {
		if master[i] == masterTag[i] {
			same++
		}
	}
	want := newMaster(master[len(masterTag):][:masterRandomBytes], version)
	return same >= len(masterTag)-2 || bytes.HasSuffix(master, want[len(masterTag):]), bytes.Equal(master, want)
}

// ReadDigestKeys returns the sound versions, oldest first. If some are damaged, it returns
// the others along with the error.
func ReadDigestKeys(fsys fs.FS) ([]*DigestKey, error) {
	text, err := fs.ReadFile(fsys, digestFile)
	if err != nil {
		return nil, err
	}
	return parseDigestKeys(text)
}

// ErrDigestKeyDamaged reports that the file of digest keys was read, and is not sound.
var ErrDigestKeyDamaged = errors.New("a digest key is damaged")

func parseDigestKeys(text []byte) (keys []*DigestKey, damage error) {
	for i, encoded := range strings.Fields(string(text)) {
		if encoded == lostKey {
			continue
		}
		master, err := base64.StdEncoding.DecodeString(encoded)
		hasSum, holds := checkMaster(master, i+1)
		// Damage may have split or joined lines, so after it only a checksum tells the version.
		if err != nil || len(master) < 16 || !holds && (hasSum || damage != nil) {
			damage = cmp.Or(damage, fmt.Errorf("%w: %s:%d is not a key of at least 16 bytes in base64, or fails its checksum; copy that line from a backup, or write %q in its place", ErrDigestKeyDamaged, digestFile, i+1, lostKey))
			continue
		}
		key, err := NewDigestKey(master, i+1)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 && damage == nil {
		damage = fmt.Errorf("%w: %s holds no key; restore it from a backup", ErrDigestKeyDamaged, digestFile)
	}
	return keys, damage
}

// OpenDigestKey returns the newest key, and creates the first if there is none. used is
// the newest version that the log may have used, or 0. If the file lacks it or has it
// damaged, OpenDigestKey creates a later version and reports lost.
func OpenDigestKey(fsys disk.FS, used int) (key *DigestKey, lost bool, err error) {
	keys, err := ReadDigestKeys(fsys)
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, ErrDigestKeyDamaged) {
		return nil, false, err
	}
	if len(keys) == 0 || keys[len(keys)-1].Version < used {
		key, err = AddDigestKey(fsys, used)
		return key, err == nil && key.Version > 1, err
	}
	return keys[len(keys)-1], false, nil
}

// AddDigestKey durably adds a key whose version is above both used and every version in
// the file. Older lines stay, so that old digests can still be searched for.
func AddDigestKey(fsys disk.FS, used int) (*DigestKey, error) {
	text, err := fs.ReadFile(fsys, digestFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	lines := strings.Fields(string(text))
	for len(lines) < used {
		lines = append(lines, lostKey)
	}
	master := newMaster(newKey(), len(lines)+1)
	lines = append(lines, base64.StdEncoding.EncodeToString(master))
	key, err := NewDigestKey(master, len(lines))
	if err != nil {
		return nil, err
	}
	return key, disk.WriteFile(fsys, digestFile, []byte(strings.Join(lines, "\n")+"\n"))
}

// digestVersion returns the key version that one of the log's digests names.
func digestVersion(text []byte) (version int, ok bool) {
	rest, tagged := bytes.CutPrefix(text, []byte("hmac-sha256:v"))
	if !tagged || !secrets.IsDigest(text) {
		return 0, false
	}
	number, _, _ := bytes.Cut(rest, []byte(":"))
	version, err := strconv.Atoi(string(number))
	return version, err == nil
}

// EphemeralDigestKey returns a key that is stored nowhere.
func EphemeralDigestKey() (*DigestKey, error) { return NewDigestKey(newKey(), 1) }

func newKey() []byte {
	key := make([]byte, 32)
	rand.Read(key)
	return key
}
