package export

import (
	"slices"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/privacy"
)

// redact hides what the request asks for.
func (e *Part) redact(shown jsonx.Value) []byte {
	e.unmatched = slices.DeleteFunc(e.unmatched, func(path field.Path) bool { return path.FirstSpelling(shown) != nil })
	return privacy.Redact(e.request.Redact, shown)
}

// UnmatchedRedactions returns the paths to redact that no selected record has. They may be misspelled.
func (j *Job) UnmatchedRedactions() []string {
	unmet := j.request.Redact.Strings()
	for _, part := range j.Parts {
		here := part.unmatched.Strings()
		unmet = slices.DeleteFunc(unmet, func(path string) bool { return !slices.Contains(here, path) })
	}
	return unmet
}
