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

// TermsFile returns where a hold's exact terms are kept. It names the file by its hash too, so that an older copy of private/
// cannot overwrite it with the terms of an earlier hold of the same name.
func TermsFile(h system.HoldPlaced) string {
	if h.TermsHash == (record.Hash{}) {
		return fmt.Sprintf("%s/hold-%x.terms", folder.Private, h.Name)
	}
	return fmt.Sprintf("%s/hold-%x-%x.terms", folder.Private, h.Name, h.TermsHash[:8])
}

// SaveTerms stores a hold's exact terms, and ties its record to them.
func SaveTerms(fsys disk.FS, h *system.HoldPlaced, terms filter.Filter) error {
	return saveText(fsys, h, terms.String())
}

// HashTerms ties a masked hold that has no hash to its terms as they are stored now, if they
// can be confirmed. It keeps their text, whose meaning depends on the hold's language.
func HashTerms(fsys disk.FS, h *system.Hold) (confirmed bool, err error) {
	if text, unconfirmed := readText(fsys, *h); unconfirmed == nil {
		return true, saveText(fsys, &h.HoldPlaced, text)
	}
	return false, nil
}

func saveText(fsys disk.FS, h *system.HoldPlaced, text string) error {
	content := []byte(rand.Text() + "\n" + text)
	h.Masked, h.TermsHash = true, sha256.Sum256(content)
	return disk.WriteFile(fsys, TermsFile(*h), content)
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
//
// A hold that states no language is in the plain one, and covers both what its terms mean
// there and what they mean in the current one.
func ReadTerms(fsys fs.FS, h system.Hold) (filter.Filter, error) {
	text, err := readText(fsys, h)
	if err != nil {
		return nil, err
	}
	var terms filter.Filter
	switch h.Language {
	case 0:
		terms, err = filter.ParseBothWays(text, h.Placed)
	case filter.Language:
		terms, err = filter.Parse(text)
	default:
		return nil, errors.New("its terms are in the search language of a newer release")
	}
	if err != nil {
		return nil, errors.New("its terms cannot be read")
	}
	return terms, nil
}

// readText returns the text of a hold's exact terms, if it can be confirmed.
func readText(fsys fs.FS, h system.Hold) (string, error) {
	if !h.Masked {
		return h.Terms, nil
	}
	name := TermsFile(h.HoldPlaced)
	content, err := fs.ReadFile(fsys, name)
	if err != nil {
		return "", fmt.Errorf("its terms in %s cannot be read", name)
	}
	text := string(content)
	var confirmed bool
	if h.TermsHash != (record.Hash{}) {
		_, text, _ = strings.Cut(text, "\n")
		confirmed = sha256.Sum256(content) == h.TermsHash
	} else { // there is only the masked form to compare with
		recorded, _ := filter.ParsePlain(h.Terms)
		terms, err := filter.ParsePlain(text)
		sameField := func(a, b filter.Term) bool { return a.Operator == b.Operator && slices.Equal(a.Path, b.Path) }
		confirmed = err == nil && !h.NameReused && slices.EqualFunc(terms, recorded, sameField)
	}
	if !confirmed {
		return "", fmt.Errorf("%s cannot be confirmed to hold the terms that it was placed with", name)
	}
	return text, nil
}
