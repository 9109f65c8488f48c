// Package viewer holds the pages that a browser gets from a collector. They are
// the same for everyone, and take all that they show from the API.
package viewer

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"sync"
)

//go:embed index.html assets
var files embed.FS

// policy admits our own files and nothing else, and leaves no way to turn text into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// The system's own table differs from one machine to the next.
var mediaTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Patterns returns the routes of the viewer, as [http.ServeMux] takes them.
func Patterns() []string {
	return []string{"GET /{$}", "GET /integrity", "GET /assets/{file}", "GET /assets/{version}/{file}"}
}

// assetVersion changes with any asset. The page asks for them under it, so a browser
// may keep them, and need not ask after each of thirty before it can start.
var assetVersion = sync.OnceValue(func() string {
	hash := sha256.New()
	names, _ := fs.Glob(files, "assets/*") // embedded files cannot fail
	for _, name := range names {
		content, _ := files.ReadFile(name)
		fmt.Fprintln(hash, name, len(content))
		hash.Write(content)
	}
	return hex.EncodeToString(hash.Sum(nil)[:8])
})

// Open returns the file for a request that meets one of [Patterns], and sets
// its headers. If there is no such file, it returns nil.
func Open(header http.Header, r *http.Request) []byte {
	name, caching := "index.html", "no-cache"
	if file := r.PathValue("file"); file != "" {
		name = "assets/" + file
	}
	if r.PathValue("version") == assetVersion() {
		caching = "max-age=31536000, immutable"
	}
	content, err := files.ReadFile(name)
	if err != nil {
		return nil
	}
	if name == "index.html" {
		content = bytes.ReplaceAll(content, []byte(`"assets/`), []byte(`"assets/`+assetVersion()+"/"))
	}
	digest := sha256.Sum256(content)
	header.Set("Content-Type", mediaTypes[path.Ext(name)])
	header.Set("ETag", fmt.Sprintf(`"%x"`, digest[:12]))
	header.Set("Cache-Control", caching)
	header.Set("Content-Security-Policy", policy)
	header.Set("Referrer-Policy", "same-origin")
	header.Set("X-Content-Type-Options", "nosniff")
	return content
}
