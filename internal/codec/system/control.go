package system

// CatalogChanged says which catalogs events must pass from here on.
type CatalogChanged struct {
	Hash     string   `json:"hash"` // "" if there is none
	Catalogs []string `json:"catalogs"`
}

// PrivacyChanged says which values are not stored in the clear from here on.
type PrivacyChanged struct {
	Protect   []string `json:"protect"`
	ProtectBy string   `json:"protect_by,omitempty"`
	Digest    []string `json:"digest,omitempty"`
}

// DigestRotated says which key makes digests from here on.
type DigestRotated struct {
	Version int `json:"version"`
}

// RotationRequested says that the integrity key is to be rotated ahead of schedule. The
// record's principal is who asked.
type RotationRequested struct {
	Retiring int `json:"retiring"`
}

// Action implements [Detail].
func (RotationRequested) Action() string { return "auditseal.rotation.requested" }

// Erased says that a person's key and name are to be destroyed.
type Erased struct {
	Person string `json:"person"` // the pseudonym
}

// Action implements [Detail].
func (CatalogChanged) Action() string { return "auditseal.catalog.changed" }

// Action implements [Detail].
func (PrivacyChanged) Action() string { return "auditseal.privacy.changed" }

// Action implements [Detail].
func (DigestRotated) Action() string { return "auditseal.digest.rotated" }

// Action implements [Detail].
func (Erased) Action() string { return "auditseal.person.erased" }
