package retention

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/record"
)

// A hold whose record shows its terms masked has the exact ones in private/. The
// file is a line of random salt and then the terms, and the record has its hash.
// The salt goes with the file when the hold is lifted, so that the hash that
// stays in the log cannot be used to test guesses.

// termsFile names the file by its hash too, so that an older copy of private/
// cannot overwrite it with the terms of an earlier hold of the same name.
func termsFile(h system.HoldPlaced) string {
	if h.TermsHash == (record.Hash{}) {
		return fmt.Sprintf("%s/hold-%x.terms", folder.Private, h.Name)
	}
	return fmt.Sprintf("%s/hold-%x-%x.terms", folder.Private, h.Name, h.TermsHash[:8])
}

// SaveTerms stores a hold's exact terms, and ties its record to them.
func SaveTerms(fsys disk.FS, h *system.HoldPlaced, terms filter.Filter) error {
	content := []byte(rand.Text() + "\n" + terms.String())
	h.Masked, h.TermsHash = true, sha256.Sum256(content)
	return disk.WriteFile(fsys, termsFile(*h), content)
}

// RemoveTerms removes the exact terms of every hold that has had a name.
func RemoveTerms(fsys disk.FS, name string) error {
	entries, err := fs.ReadDir(fsys, folder.Private)
	for _, entry := range entries {
		if rest, ok := strings.CutPrefix(entry.Name(), fmt.Sprintf("hold-%x", name)); ok && strings.IndexAny(rest, "-.") == 0 {
			err = errors.Join(err, disk.RemoveDurably(fsys, path.Join(folder.Private, entry.Name())))
		}
	}
	return err
}

// ReadTerms returns a hold's exact terms. If they cannot be confirmed it returns
// none, which match every record, and an error that says why.
func ReadTerms(fsys fs.FS, h system.Hold) (filter.Filter, error) {
	recorded, err := filter.Parse(h.Terms)
	if !h.Masked {
		if err != nil {
			return nil, errors.New("its terms cannot be read")
		}
		return recorded, nil
	}
	name := termsFile(h.HoldPlaced)
	content, err := fs.ReadFile(fsys, name)
	if err != nil {
		return nil, fmt.Errorf("its terms in %s cannot be read", name)
	}
	hashed, text := h.TermsHash != record.Hash{}, string(content)
	if hashed {
		_, text, _ = strings.Cut(text, "\n")
	}
	terms, err := filter.Parse(text)
	// Without a hash there is only the masked form to compare with.
	sameField := func(a, b filter.Term) bool { return a.Operator == b.Operator && slices.Equal(a.Path, b.Path) }
	if err != nil || hashed && sha256.Sum256(content) != h.TermsHash || !hashed && (h.NameReused || !slices.EqualFunc(terms, recorded, sameField)) {
		return nil, fmt.Errorf("%s cannot be confirmed to hold the terms that it was placed with", name)
	}
	return terms, nil
}
