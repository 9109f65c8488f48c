package privacy

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/privacy/secrets"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
)

// Digest replaces the values at the digest paths, and their copies.
func (r *Rules) Digest(d *line.Draft, key *DigestKey) {
	if len(r.digest) == 0 || d.System {
		return
	}
	id, imported := d.Body.Get("event_id"), d.Body.Get("format") != nil
	d.Body = r.digest.Replace(d.Body, r.digest.Find(d.Body), func(t sensitive.Target) jsonx.Value {
		// A password that equals the user's name must not hide who signed in.
		if t.Typed || t.Copy && t.Path[0] != "detail" && !imported || t.Value.Kind() == jsonx.Null || secrets.IsDigest(t.Value.Bytes()) {
			return nil
		}
		return jsonx.AppendString(nil, key.Digest(t.Value.Bytes()))
	})
	if now := d.Body.Get("event_id"); !bytes.Equal(now, id) {
		d.ID = now.Text()
	}
}

// TrimSanitized cuts each sanitized path that leads into a hidden value, since the names of
// that value's members are a part of it.
func (r *Rules) TrimSanitized(d *line.Draft) {
	if len(d.Sanitized) == 0 || d.System || len(r.protect)+len(r.digest) == 0 {
		return
	}
	hidden := slices.Concat(r.protect, r.digest)
	var trimmed []string
	for _, text := range d.Sanitized {
		if path, err := field.ParsePath(text); err != nil { // a secret was taken out of it
			text, _, _ = strings.Cut(text, ".")
		} else if depth := hidden.Depth(path); depth > 0 {
			text = path[:depth].String()
		}
		if !slices.Contains(trimmed, text) {
			trimmed = append(trimmed, text)
		}
	}
	d.Sanitized = trimmed
}

// EscapeMarkers puts a backslash before any caller's text that looks like one of this
// log's pseudonyms or envelopes, and lists its path as sanitized. Such text would
// otherwise be read as an erased or a protected value.
func (s Scheme) EscapeMarkers(d *line.Draft) {
	if d.System || !s.ContainsMarker(d.Body) {
		return
	}
	sanitized := d.Sanitized // so that d need not move to the heap
	escape := func(path []string, v jsonx.Value) jsonx.Value {
		if !s.IsMarker(v) {
			return nil
		}
		sanitized = line.MarkSanitized(sanitized, path)
		return append([]byte(`"\\`), v[1:]...)
	}
	rewriter := jsonx.Rewriter{Value: escape, Name: func(path []string, name jsonx.Value) (jsonx.Value, string) {
		return escape(path, name), name.Text()
	}}
	d.Body = rewriter.Rewrite(nil, d.Body)
	d.Sanitized = sanitized
}

// A protector encrypts the values of one draft. It keeps the first error.
type protector struct {
	scheme Scheme
	people *People // nil if keys cannot be stored, and values are dropped instead
	draft  *line.Draft
	tenant string
	err    error
}

// Protect encrypts the values at the protected paths, and their copies. With no
// people to hold keys, it replaces them with [secrets.Marker].
func (r *Rules) Protect(d *line.Draft, scheme Scheme, people *People) error {
	if !r.protects() {
		return nil
	}
	work := *d // so that only a draft that is protected moves to the heap
	err := r.encrypt(&work, scheme, people)
	*d = work
	return err
}

// encrypt does the work of Protect. Values are encrypted under the key of the subject, who
// is named by protect_by or else is the principal. Copies of the principal's name are
// encrypted under the principal's own key.
func (r *Rules) encrypt(d *line.Draft, scheme Scheme, people *People) error {
	principal := d.Body.Get("principal").Text()
	if d.System && principal == line.Self {
		return nil
	}
	p := protector{scheme: scheme, people: people, draft: d, tenant: d.Body.Get("tenant").Text()}
	subject := principal
	if r.subjectPath != nil {
		subject = cmp.Or(r.subjectPath.FirstSpelling(d.Body).Text(), principal)
	}
	paths, values := r.protect, r.protect.Find(d.Body)
	var names sensitive.Values
	if r.principal && principal != line.Anonymous {
		paths, names = slices.Concat(principalPath, paths), principalPath.Find(d.Body)
	}
	all := slices.Concat(values, names)
	paths = slices.Concat(paths, sensitive.Oracles(d.Body, len(all) > 0))
	ofSubject := values.Finder()
	body := paths.ReplaceBounded(d.Body, all, func(t sensitive.Target) jsonx.Value {
		switch {
		case d.System && t.Path[0] == "detail", t.Typed, t.Value.Kind() == jsonx.Null: // the log reads its own details back
			return nil
		case t.Path[0] == "principal" && (r.principal || t.Copy):
			return p.pseudonym(principal)
		case t.Copy && !ofSubject.FoundWithin(t.Value):
			return p.seal(principal, t)
		}
		return p.seal(subject, t)
	})
	p.protectTrailer(all, principal)
	if p.err == nil && !bytes.Equal(body, d.Body) {
		d.Body, d.Clear = body, d.Body
		if people == nil {
			d.Clear = nil
		}
	}
	return p.err
}

func (p *protector) person(name string) *person {
	if p.people == nil || p.err != nil {
		return nil
	}
	var found *person
	found, p.err = p.people.findOrCreate(Subject{p.tenant, name})
	return found
}

// drop returns the redaction marker, for a value that cannot be encrypted, and lists its
// top-level key as sanitized.
func (p *protector) drop(path field.Path) jsonx.Value {
	p.draft.Sanitized = line.MarkSanitized(p.draft.Sanitized, path[:1])
	return jsonx.AppendString(nil, secrets.Marker)
}

func (p *protector) pseudonym(name string) jsonx.Value {
	if name == line.Anonymous {
		return nil
	}
	if found := p.person(name); found != nil {
		return jsonx.AppendString(nil, p.scheme.pseudonym(found.id))
	}
	return p.drop(principalPath[0])
}

// seal returns t encrypted for the named person. It drops the value instead if there is no
// key, or if an encrypted event id would be too long.
func (p *protector) seal(name string, t sensitive.Target) jsonx.Value {
	if found := p.person(name); found != nil {
		envelope := p.scheme.seal(found, t.Path, t.Name, t.Value)
		if t.Path[0] != "event_id" || len(envelope)-len(`""`) <= line.MaxIDBytes {
			return envelope
		}
	}
	marker := p.drop(t.Path)
	if t.Name || t.Path[0] == "event_id" { // which must stay distinct
		return jsonx.AppendString(nil, secrets.Marker+base64URL.EncodeToString(newKey()[:12]))
	}
	return marker
}

// protectTrailer hides copies of protected values in submitter and sanitized, the two
// fields that the log adds.
func (p *protector) protectTrailer(values sensitive.Values, principal string) {
	d := p.draft
	if d.Submitter.ID == "" && len(d.Sanitized) == 0 {
		return
	}
	finder := values.Finder()
	if id := jsonx.AppendString(nil, d.Submitter.ID); d.Submitter.ID != "" && finder.FoundIn(id) {
		d.Submitter.ID = p.seal(principal, sensitive.Target{Path: field.Path{"submitter", "id"}, Value: id}).Text()
	}
	for i, text := range d.Sanitized {
		if path, err := field.ParsePath(text); err == nil && finder.FoundIn(jsonx.AppendString(nil, text)) {
			d.Sanitized[i] = path[0]
		}
	}
}
