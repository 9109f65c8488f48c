package privacy

import (
	"bytes"
	"iter"
	"strings"
	"unicode"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// Erased stands for a value whose person was erased.
const Erased = "[ERASED]"

// A Scheme is the format of one log's markers. A pseudonym stands for a person's
// name, and an envelope holds an encrypted value:
//
//	protected:1:<end of the log id>:<person id>
//	protected:1:<end of the log id>:<person id>:<nonce, ciphertext and tag>
//
// It treats another log's markers as ordinary text.
type Scheme struct {
	log    string
	prefix []byte // with the opening quote
}

// NewScheme returns the scheme of the log with the given id. If the id is not known,
// and so empty, any log's markers count, so that none is taken for ordinary text.
func NewScheme(log string) Scheme {
	if log == "" {
		return Scheme{prefix: []byte(`"protected:1:`)}
	}
	return Scheme{log: log, prefix: []byte(`"protected:1:` + log[strings.LastIndexByte(log, '-')+1:] + ":")}
}

// ContainsMarker reports whether a line may hold a pseudonym or an envelope. It is a cheap
// test that lets callers skip most lines.
func (s Scheme) ContainsMarker(stored []byte) bool { return bytes.Contains(stored, s.prefix[1:]) }

// IsMarker reports whether a value is a pseudonym or an envelope.
func (s Scheme) IsMarker(v jsonx.Value) bool { return bytes.HasPrefix(v, s.prefix) }

func (s Scheme) pseudonym(id string) string { return string(s.prefix[1:]) + id }

// PseudonymOf returns the pseudonym of the person to whom a pasted pseudonym or envelope
// belongs. Quotes and spaces around it do not matter.
func (s Scheme) PseudonymOf(text string) (pseudonym string, ok bool) {
	id, ok := s.idOf(strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune("\"'`,", r) }))
	if !ok {
		return "", false
	}
	return s.pseudonym(id), true
}

// idOf returns the person's id in a pseudonym or an envelope.
func (s Scheme) idOf(marker string) (id string, ok bool) {
	rest, isMarker := strings.CutPrefix(marker, s.pseudonym(""))
	id, _, _ = strings.Cut(rest, ":")
	_, ok = offsetOf(id)
	return id, ok && isMarker && len(id) == idLength
}

// split returns the person's id, and the sealed value unless v is a pseudonym.
func (s Scheme) split(v jsonx.Value) (id string, sealed []byte) {
	idText, sealed, _ := bytes.Cut(bytes.TrimSuffix(v[len(s.prefix):], []byte(`"`)), []byte(":"))
	return string(idText), sealed
}

// additionalData is the AEAD's associated data. It binds an envelope to its log, tenant
// and path, so that it does not decrypt if moved. An encrypted member name uses its
// object's path followed by a dot.
func (s Scheme) additionalData(tenant string, path field.Path, isName bool) []byte {
	place := path.String()
	if isName {
		place += "."
	}
	return jsonx.AppendStrings(nil, []string{"auditseal protected 1", s.log, tenant, place})
}

// seal encrypts v under p's key, and returns the envelope as a JSON string.
func (s Scheme) seal(p *person, path field.Path, isName bool, v jsonx.Value) jsonx.Value {
	sealed := p.aead.Seal(nil, nil, v, s.additionalData(p.Tenant, path, isName))
	envelope := append(append(append(make([]byte, 0, 2*len(sealed)+64), s.prefix...), p.id...), ':')
	return append(base64URL.AppendEncode(envelope, sealed), '"')
}

func (s Scheme) open(p *person, tenant string, path field.Path, isName bool, encoded []byte) (jsonx.Value, error) {
	sealed, err := base64URL.AppendDecode(nil, encoded)
	if err != nil {
		return nil, err
	}
	return p.aead.Open(nil, nil, sealed, s.additionalData(tenant, path, isName))
}

// Pseudonyms yields the pseudonym in each of this log's markers in a stored line.
func (s Scheme) Pseudonyms(stored []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for rest := stored; ; rest = rest[len(s.prefix):] {
			at := bytes.Index(rest, s.prefix)
			if at < 0 || len(rest) < at+len(s.prefix)+idLength {
				return
			}
			rest = rest[at:]
			if !yield(rest[1 : len(s.prefix)+idLength]) {
				return
			}
		}
	}
}
