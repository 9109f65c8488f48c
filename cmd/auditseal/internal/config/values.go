package config

import (
	"errors"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/util/units"
)

// These types are structs, since the decoder fills a numeric or string type
// without calling UnmarshalText, and a bare 5 would be five nanoseconds.

// A Size is a number of bytes, such as "64MiB".
type Size struct{ Bytes int64 }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Size) UnmarshalText(text []byte) (err error) {
	if s.Bytes, err = units.ParseSize(string(text)); err == nil && s.Bytes == 0 {
		return errors.New("must be more than 0; leave it out for the default")
	}
	return err
}

// A Duration is a length of time, such as "400d".
type Duration struct{ time.Duration }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) (err error) {
	if d.Duration, err = units.ParseDuration(string(text)); err == nil && d.Duration == 0 {
		return errors.New("must be more than 0; leave it out for the default")
	}
	return err
}

// A Period is a [Duration] that may also be "never".
type Period struct{ time.Duration }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (p *Period) UnmarshalText(text []byte) error {
	if string(text) == "never" {
		p.Duration = auditseal.Never
		return nil
	}
	return (*Duration)(p).UnmarshalText(text)
}

// Signing is "commit" or "record".
type Signing struct{ eachRecord bool }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Signing) UnmarshalText(text []byte) error {
	s.eachRecord = string(text) == "record"
	if !s.eachRecord && string(text) != "commit" {
		return errors.New(`must be "commit" or "record"`)
	}
	return nil
}

// turnedOff reads a switch that is on by default.
func turnedOff(setting *bool) bool { return setting != nil && !*setting }
