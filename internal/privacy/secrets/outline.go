package secrets

import "github.com/auditseal/auditseal/internal/codec/jsonx"

// A node is a JSON value whose parts are already found. [jsonx.Value.Members] reads a value
// once for each level above it, and the walker looks at an object's members several times.
type node struct {
	jsonx.Value
	name     jsonx.Value // quoted, if it is a member
	children []node
}

// outline finds the parts of a compact value in one pass.
func outline(v jsonx.Value) *node {
	o := outliner{text: v, pending: make([]node, 0, 32)}
	root := o.read()
	return &root
}

type outliner struct {
	text    jsonx.Value
	at      int
	pending []node // the children of the containers that are open
}

func (o *outliner) read() (n node) {
	start := o.at
	switch opening := o.text[start]; opening {
	case '"':
		o.at = jsonx.StringEnd(o.text, start)
	case '{', '[':
		first := len(o.pending)
		for o.at++; o.text[o.at] != '}' && o.text[o.at] != ']'; {
			var name jsonx.Value
			if opening == '{' {
				name = o.text[o.at:jsonx.StringEnd(o.text, o.at)]
				o.at += len(name) + len(":")
			}
			child := o.read()
			child.name = name
			o.pending = append(o.pending, child)
			if o.text[o.at] == ',' {
				o.at++
			}
		}
		o.at++
		n.children = append(n.children, o.pending[first:]...)
		o.pending = o.pending[:first]
	default:
		for o.at < len(o.text) && o.text[o.at] != ',' && o.text[o.at] != '}' && o.text[o.at] != ']' {
			o.at++
		}
	}
	n.Value = o.text[start:o.at]
	return n
}

// text returns the text of a string, and nothing for another value.
func (n *node) text() []byte {
	if n == nil || n.Kind() != jsonx.String {
		return nil
	}
	return n.Bytes()
}

// member returns the member of an object with the given name, or nil.
func (n *node) member(name string) *node {
	for i := range n.children {
		if string(n.children[i].name.Bytes()) == name {
			return &n.children[i]
		}
	}
	return nil
}
