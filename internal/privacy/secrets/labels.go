package secrets

import (
	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// labels are what some members of an object say about the others.
type labels struct {
	secret           []byte // the secret's name that a label gives, as in {"name":"DB_PASSWORD","value":…}
	change           bool   // from and to are that secret's old and new value
	columns          []bool // which columns are secrets; nil if none is
	kubernetesSecret bool
}

func (l *labels) hides(r role) bool {
	return l.secret != nil && (r == labelled || r == fromOrTo && l.change)
}

func (s *Screen) readLabels(object *node) (l labels) {
	fromAndTo := 0
	for i := range object.children {
		member := &object.children[i]
		name := member.name.Bytes()
		switch _, role := s.readName(name); {
		case string(name) == "kind" && isAnyOf(member.text(), "secret", "secretlist"),
			string(name) == "objectRef" && string(member.member("resource").text()) == "secrets":
			l.kubernetesSecret = true
		case role.isLabel() && s.isSecretName(labelOf(name, member)):
			l.secret, l.change = labelOf(name, member), l.change || role == fieldLabel
		case role == fromOrTo:
			fromAndTo++
		case role == columnNames && member.Kind() == jsonx.Array && l.columns == nil:
			l.columns = s.secretColumns(member)
		}
	}
	l.change = l.change || fromAndTo > 1
	return l
}

// labelOf returns the text of a label, or the last step of a path that is an array.
func labelOf(name []byte, label *node) []byte {
	if string(name) == "path" && label.Kind() == jsonx.Array && len(label.children) > 0 {
		return label.children[len(label.children)-1].text()
	}
	return label.text()
}

// secretColumns reads a list of names, or of objects that have one.
func (s *Screen) secretColumns(list *node) (secret []bool) {
	for i := range list.children {
		column := &list.children[i]
		if column.Kind() == jsonx.Object {
			column = column.member("name")
		}
		if s.isSecretName(column.text()) {
			if secret == nil {
				secret = make([]bool, len(list.children))
			}
			secret[i] = true
		}
	}
	return secret
}

// isSecretPair reports whether n is a header or a bound parameter, such as ["Cookie","a=b"].
// A plural, as in ["secrets","pods"], starts a list of kinds.
func (s *Screen) isSecretPair(n *node) bool {
	if n.Kind() != jsonx.Array || len(n.children) != 2 {
		return false
	}
	return s.startsSecretPair(n.children[0].text())
}

func (s *Screen) startsSecretPair(name []byte) bool {
	return isName(name) && !endsIn(name, "secrets") && s.isSecretName(name)
}
