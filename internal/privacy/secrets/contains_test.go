package secrets

import (
	"bytes"
	"slices"
	"testing"

	"github.com/auditseal/auditseal/internal/authz"
)

func TestAWordIsFoundAtEveryPlace(t *testing.T) {
	for size := range 40 {
		text := bytes.Repeat([]byte("l_a-"), 10)[:size]
		for _, filler := range [][]byte{text, bytes.Repeat([]byte("x"), size)} {
			for at := range size + 1 {
				if with := slices.Concat(filler[:at], []byte(authz.TokenPrefix), filler[at:]); !contains(with, authz.TokenPrefix) || contains(filler, authz.TokenPrefix) {
					t.Errorf("wrong about %q", with)
				}
			}
		}
	}
}
