package secrets

import (
	"bytes"
	"encoding/base64"
	"slices"
	"strconv"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
)

// A region says what is known about the part of an event that is being walked.
type region int

const (
	ordinary      region = iota
	awsCall              // the parameters or the response of a call in CloudTrail
	aboutSecret          // a Kubernetes Secret, or an audit event about one
	secretContent        // a request or response body within that, which may be a patch
)

// maxEmbedded bounds JSON within strings within JSON; deeper text is searched as text.
const maxEmbedded = 8

// A walker copies a JSON value with its secrets redacted.
type walker struct {
	*Screen
	binary    bool // any string may be base64
	path      field.Path
	embedded  int // strings entered; a change inside one is listed under the string's path
	changes   int
	kept      int // identifiers and booleans that were kept inside secrets
	sanitized []string
}

func (w *walker) markChanged() {
	w.changes++
	if w.embedded == 0 {
		w.sanitized = line.MarkSanitized(w.sanitized, w.path)
	}
}

// isExempt reports whether not_secret lists the current path.
func (w *walker) isExempt() bool {
	return slices.ContainsFunc(w.exemptPaths, func(path field.Path) bool {
		return len(w.path) > 0 && path.DepthIn(w.path) == len(w.path)
	})
}

func (w *walker) value(dst []byte, n *node, in region) []byte {
	switch n.Kind() {
	case jsonx.Object:
		return w.object(dst, n, in)
	case jsonx.Array:
		return w.array(dst, n, in)
	case jsonx.String:
		text := n.Bytes()
		return w.replaceText(dst, n, text, w.text(text, in))
	default:
		return append(dst, n.Value...)
	}
}

func (w *walker) replaceText(dst []byte, n *node, text, screened []byte) []byte {
	if bytes.Equal(screened, text) {
		return append(dst, n.Value...)
	}
	w.markChanged()
	return jsonx.AppendString(dst, string(screened))
}

// members copies an object, with the secrets in its names redacted. each appends a value.
func (w *walker) members(dst []byte, n *node, each func(dst, name []byte, member *node) []byte) []byte {
	var names jsonx.Names
	dst = append(dst, '{')
	for i := range n.children {
		member := &n.children[i]
		name := member.name.Bytes()
		shown := names.Claim(string(w.redactSpans(name)))
		w.path = append(w.path, shown)
		if shown == string(name) {
			dst = append(append(jsonx.AppendComma(dst), member.name...), ':')
		} else {
			dst = jsonx.AppendName(dst, shown)
			w.markChanged()
		}
		dst = each(dst, name, member)
		w.path = w.path[:len(w.path)-1]
	}
	return append(dst, '}')
}

// elements copies an array. each appends a value.
func (w *walker) elements(dst []byte, n *node, each func(dst []byte, i int, element *node) []byte) []byte {
	dst = append(dst, '[')
	for i := range n.children {
		w.path = append(w.path, strconv.Itoa(i))
		dst = each(jsonx.AppendComma(dst), i, &n.children[i])
		w.path = w.path[:len(w.path)-1]
	}
	return append(dst, ']')
}

func (w *walker) object(dst []byte, n *node, in region) []byte {
	// The keys outside detail are the log's own, and none is a secret's name.
	if w.embedded == 0 && (len(w.path) == 0 || w.path[0] != "detail") {
		return w.members(dst, n, func(dst, _ []byte, member *node) []byte { return w.value(dst, member, in) })
	}
	labels := w.readLabels(n)
	if labels.kubernetesSecret {
		in = max(in, aboutSecret)
	}
	return w.members(dst, n, func(dst, name []byte, member *node) []byte {
		secret, role := w.readName(name)
		switch {
		case in >= aboutSecret && isAnyOf(name, "data", "stringdata"), in == secretContent && isAnyOf(name, "value"):
			return w.hide(dst, member, in)
		case secret && endsIn(name, "cookie", "cookies") && member.Kind() == jsonx.Object: // a cookie may be called id
			return w.hide(dst, member, in)
		case secret && member.Kind() == jsonx.Number && isPassCount(name, member.Value):
			return append(dst, member.Value...)
		case isCredentials(name) && !w.exemptNames["credentials"] && mayBeCredentials(member.text()):
			return w.hide(dst, member, in)
		case secret && !isWorkingDirectory(name, member.text()) && (in != awsCall || !isAWSIdempotencyToken(name)),
			labels.hides(role) && !isWorkingDirectory(labels.secret, member.text()):
			return w.conceal(dst, member, in)
		case labels.columns != nil && (role == labelled || role == rowValues) && member.Kind() == jsonx.Array:
			return w.rows(dst, member, labels.columns, in)
		case in == aboutSecret && isAnyOf(name, "requestobject", "responseobject"):
			return w.value(dst, member, secretContent)
		case in == ordinary && (string(name) == "requestParameters" || string(name) == "responseElements"):
			return w.value(dst, member, awsCall)
		}
		return w.value(dst, member, in)
	})
}

func isCredentials(name []byte) bool { return isKeyword(name, "credentials") }

// mayBeCredentials reports whether a string under that name may be a secret. The name also holds
// a file's path, JSON that is screened by its own names, a verdict, or a mode of the Fetch API.
func mayBeCredentials(text []byte) bool {
	return len(text) > 0 && text[0] != '/' && text[0] != '{' && !isProse(text) && !isKeyword(text, "include", "omit", "same-origin")
}

// isAWSIdempotencyToken holds only inside a call to AWS: Vault's client token is a secret.
func isAWSIdempotencyToken(name []byte) bool { return bytes.EqualFold(name, []byte("clientToken")) }

// array also reads an array as a command's arguments, and the arrays in it as pairs of a
// name and a value.
func (w *walker) array(dst []byte, n *node, in region) []byte {
	args := arguments{Screen: w.Screen}
	return w.elements(dst, n, func(dst []byte, _ int, element *node) []byte {
		text := element.text()
		from, secret := args.nextWhole(text)
		switch {
		case secret && from == 0:
			return w.conceal(dst, element, in)
		case secret && !w.isExempt():
			return w.replaceText(dst, element, text, slices.Concat(w.redactSpans(text[:from]), []byte(Marker)))
		case w.isSecretPair(element):
			return w.row(dst, element, []bool{false, true}, in)
		}
		return w.value(dst, element, in)
	})
}

// rows copies one row, or an array of them.
func (w *walker) rows(dst []byte, n *node, secretColumns []bool, in region) []byte {
	if slices.ContainsFunc(n.children, func(row node) bool { return row.Kind() != jsonx.Array }) {
		return w.row(dst, n, secretColumns, in)
	}
	return w.elements(dst, n, func(dst []byte, _ int, row *node) []byte { return w.row(dst, row, secretColumns, in) })
}

func (w *walker) row(dst []byte, n *node, secretColumns []bool, in region) []byte {
	return w.elements(dst, n, func(dst []byte, i int, cell *node) []byte {
		if i < len(secretColumns) && secretColumns[i] {
			return w.conceal(dst, cell, in)
		}
		return w.value(dst, cell, in)
	})
}

// hide replaces a value of any type, unless it tells no secret.
func (w *walker) hide(dst []byte, n *node, in region) []byte {
	switch {
	case w.isExempt():
		w.kept++
		return w.value(dst, n, in)
	case tellsNothing(n):
		return append(dst, n.Value...)
	}
	w.markChanged()
	return append(dst, quotedMarker...)
}

func tellsNothing(n *node) bool {
	switch n.Kind() {
	case jsonx.Object:
		return len(n.children) == 0
	case jsonx.Array:
		return !slices.ContainsFunc(n.children, func(element node) bool { return len(element.children) > 0 || !tellsNothing(&element) })
	default:
		return isHarmless(n.Bytes())
	}
}

// conceal is [walker.hide] that keeps the identifiers and booleans inside an object. One that
// has none goes whole, since the names of its members may be the secrets.
func (w *walker) conceal(dst []byte, n *node, in region) []byte {
	if len(n.children) == 0 || w.isExempt() {
		return w.hide(dst, n, in)
	}
	start, kept, changes, listed := len(dst), w.kept, w.changes, len(w.sanitized)
	if n.Kind() == jsonx.Array {
		dst = w.elements(dst, n, func(dst []byte, _ int, element *node) []byte { return w.conceal(dst, element, in) })
	} else {
		dst = w.concealMembers(dst, n, in)
	}
	if w.kept > kept {
		return dst
	}
	w.changes, w.sanitized = changes, w.sanitized[:listed]
	return w.hide(dst[:start], n, in)
}

func (w *walker) concealMembers(dst []byte, n *node, in region) []byte {
	// In Kubernetes, key picks one entry of a Secret.
	mountsKey := n.member("path") != nil
	// In an object such as passwords, a name such as db_user says whose secret the value is.
	keyedByOwner := endsIn(n.name.Bytes(), "passwords", "passphrases", "secrets", "tokens", "keys")
	isToken := endsIn(n.name.Bytes(), "token")
	return w.members(dst, n, func(dst, name []byte, member *node) []byte {
		picksEntry := string(name) == "key" && (mountsKey || len(member.text()) <= maxNameLength && isAnyOf(member.text(), "password", "token", "secret", "apikey", "username"))
		identifies := isIdentifier(name) && !w.isSecretName(name) && !keyedByOwner && (!isToken || !isAnyOf(name, "id") || !mayBeToken(member.text()))
		if member.Kind() == jsonx.Bool && isPlainName(name) || picksEntry || identifies {
			w.kept++
			return w.value(dst, member, in)
		}
		return w.conceal(dst, member, in)
	})
}

// mayBeToken reports whether a token's id may be the token itself, as in OpenStack and Vault:
// it is long, and is no UUID.
func mayBeToken(id []byte) bool {
	const minLength, uuidLength = 28, 36
	return len(id) >= minLength && (len(id) != uuidLength || bytes.Count(id, []byte("-")) != 4)
}

// isPlainName tells a field's name from a token that serves as the key of a set.
func isPlainName(name []byte) bool {
	return len(name) <= maxNameLength/2 && !slices.ContainsFunc(name, isDigit)
}

// text redacts one string, and looks inside it if it holds JSON or base64. It returns text
// itself if there is no secret.
func (w *walker) text(text []byte, in region) []byte {
	const maxDepth = 128
	if w.embedded >= maxEmbedded {
		return w.redactSpans(text)
	}
	inner := walker{Screen: w.Screen, embedded: w.embedded + 1, path: w.path}
	if start := bytes.TrimLeft(text, " \t\r\n"); len(start) > 1 && (start[0] == '{' || start[0] == '[') {
		if v, _, err := jsonx.Repair(text); err == nil && !v.DeeperThan(maxDepth) {
			if screened := inner.value(nil, outline(v), in); inner.changes > 0 {
				return screened
			}
			return text
		}
	}
	// In base64, eyJ starts a JSON object and LS0t a PEM block.
	if w.binary || bytes.HasPrefix(text, []byte("eyJ")) || bytes.HasPrefix(text, []byte("LS0t")) {
		if plain, err := base64.StdEncoding.AppendDecode(nil, text); err == nil && !bytes.Equal(inner.text(plain, in), plain) {
			return []byte(Marker)
		}
	}
	return w.redactSpans(text)
}
