package jsonx

import "strconv"

// A Rewriter copies a value and changes parts of it. What it leaves alone keeps its bytes.
type Rewriter struct {
	// Value returns what replaces the value at path, or nil to keep it and
	// look inside. The path holds names and array positions, and is reused.
	Value func(path []string, v Value) Value
	// Name, if not nil, returns the quoted name that replaces a member's, or nil to keep it. The
	// path leads to the object. If the name is replaced, the paths below it use known.
	Name func(path []string, name Value) (replacement Value, known string)

	path []string
}

// Rewrite appends the changed copy of v.
func (r *Rewriter) Rewrite(dst []byte, v Value) Value {
	if len(r.path) > 0 {
		if replacement := r.Value(r.path, v); replacement != nil {
			return append(dst, replacement...)
		}
	}
	switch v.Kind() {
	case Object:
		dst = append(dst, '{')
		for name, member := range v.Members() {
			known := name.Text()
			if r.Name != nil {
				if replacement, as := r.Name(r.path, name); replacement != nil {
					name, known = replacement, as
				}
			}
			dst = r.child(append(append(AppendComma(dst), name...), ':'), known, member)
		}
		return append(dst, '}')
	case Array:
		dst = append(dst, '[')
		for n, element := range v.Elements() {
			dst = r.child(AppendComma(dst), strconv.Itoa(n), element)
		}
		return append(dst, ']')
	default:
		return append(dst, v...)
	}
}

func (r *Rewriter) child(dst []byte, name string, v Value) []byte {
	const maxDepth = 5000 // past any event's limit, so only a damaged line gets here
	if len(r.path) > maxDepth {
		return append(dst, "null"...)
	}
	r.path = append(r.path, name)
	dst = r.Rewrite(dst, v)
	r.path = r.path[:len(r.path)-1]
	return dst
}

// Without returns a copy of an object that lacks the named members.
func (v Value) Without(names ...string) Value {
	kept := append(make([]byte, 0, len(v)), '{')
members:
	for name, member := range v.Members() {
		for _, unwanted := range names {
			if string(name.Bytes()) == unwanted {
				continue members
			}
		}
		kept = append(append(append(AppendComma(kept), name...), ':'), member...)
	}
	return append(kept, '}')
}
