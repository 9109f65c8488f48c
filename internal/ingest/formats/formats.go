// Package formats turns one JSON object or CSV row into one event. It knows our
// own input, the audit formats of other systems, and mappings for the rest.
// docs/reference/input-formats.md describes them.
//
// Package reader finds the objects and rows in a stream. To add another system's format,
// put a mapping file in the folder mappings. Only one that a mapping cannot express needs a
// file like vault.go, and its system listed in systems. Our own input is read
// strictly, since its sender can fix a mistake. An imported event is read leniently, and
// the whole original is kept in detail.
package formats

import "slices"

// The formats that are not another system's.
const (
	Event = "event" // our own input: the caller's keys
	JSON  = "json"  // any object, read through mappings
	CSV   = "csv"   // any table, read through mappings
	NAAS  = "naas"  // the one system whose events stand among other lines
)

// A system is another program's audit format.
type system struct {
	name string
	// detect reports whether an object bears this system's marks.
	detect func(object) bool
	// read maps an object. It leaves the action empty if the object has none.
	read func(object, *imported)
	// actionKey is what to ask for when read finds no action.
	actionKey string
	// signed objects keep their escapes, so that the signature still checks.
	signed bool
}

// systems are in order of detection.
var systems = []*system{&auditseal, &basil, &tkeeper, &reddb, &naas, &stigmem, &k8s, &vault, &cloudtrail, &ocsf}

// Readable returns the names of the formats that can be read.
func Readable() []string {
	var names []string
	for _, s := range systems {
		names = append(names, s.name)
	}
	return append(append(names, shippedNames()...), JSON, CSV, Event)
}

// IsSystem reports whether a format is another system's, which will not correct and resend an event.
func IsSystem(name string) bool {
	return systemNamed(name) != nil || slices.Contains(shippedNames(), name)
}

func systemNamed(name string) *system {
	for _, s := range systems {
		if s.name == name {
			return s
		}
	}
	return nil
}

// detect returns the first system that recognises o, or nil.
func detect(o object) *system {
	for _, s := range systems {
		if s.detect(o) {
			return s
		}
	}
	return nil
}
