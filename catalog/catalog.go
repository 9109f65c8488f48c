// Package catalog says which events a log accepts, and what each must hold.
//
// A catalog is a Go value, a TOML file, or one of [Builtins]. Put it in the
// log's Options.Catalogs, and an unknown action, a missing field or a wrong
// type is refused at the call. docs/reference/catalogs.md describes the file.
package catalog

// A Catalog is a set of event types.
type Catalog struct {
	Name        string `toml:"name"`
	Description string `toml:"description,omitempty"`
	// Closed refuses whatever is in an event's detail and is not declared.
	Closed bool `toml:"closed,omitempty"`

	// Required, Optional and Forbidden add to those of each of Events.
	Required  []Field  `toml:"required,omitempty,inline,multiline"`
	Optional  []Field  `toml:"optional,omitempty,inline,multiline"`
	Forbidden []string `toml:"forbidden,omitempty"`

	Events []EventType `toml:"event"`
}

// An EventType says what the events of one action hold.
type EventType struct {
	// Name is the action. With a *, which stands for any text, it names a
	// family. An exact name comes before a family, and a longer family before
	// a shorter one.
	Name string `toml:"name"`
	// Version is the event's ActionVersion. An event without one gets the
	// lowest, so that adding a version breaks no caller. A type without one
	// serves every version that has no type of its own.
	Version     int64  `toml:"version,omitempty"`
	Description string `toml:"description,omitempty"`

	// A field is missing if it is absent or null, and principal also if it is
	// "anonymous", unless its Values list that.
	Required []Field `toml:"required,omitempty,inline,multiline"`
	Optional []Field `toml:"optional,omitempty,inline,multiline"`
	// Forbidden lists paths that must be missing. One under detail, such as
	// "detail.request_body", is found at any depth, in any letter case, and
	// with or without _, - and spaces.
	Forbidden []string `toml:"forbidden,omitempty"`

	// BestEffort lets the caller go on when the event cannot be written. An
	// invalid event is refused all the same.
	BestEffort bool `toml:"best_effort,omitempty"`
}

// A Field is one value of an event.
type Field struct {
	// Path is a key of the stored record, such as "tenant", or leads through
	// objects from one, such as "detail.invoice.amount".
	Path string `toml:"path"`
	// Or lists other paths at which the value may stand instead.
	Or   []string `toml:"or,omitempty"`
	Type Type     `toml:"type,omitempty"`
	// Values, if any, are all that a string, an integer or each element of an
	// array may be. Without a Type they imply a string.
	Values      []string `toml:"values,omitempty"`
	Description string   `toml:"description,omitempty"`
}

// A Type is the JSON type of a field. The zero Type allows any.
type Type string

// The types of a field.
const (
	String  Type = "string"
	Integer Type = "integer" // a number without a fraction
	Number  Type = "number"
	Boolean Type = "boolean"
	Array   Type = "array"
	Object  Type = "object"
)
