package server

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/internal/codec/system"
)

const (
	sessionLifetime = 12 * time.Hour
	// maxSessionToken fits, once sealed, in the 4096 bytes that browsers keep of a cookie.
	maxSessionToken = 2900
)

var (
	errOtherSite    = &auth.Error{Cause: "a browser sent the request for another site"}
	errSessionEnded = &auth.Error{Cause: "the session has ended"}
)

// sessions turns tokens into the viewer's cookies. A browser sends a cookie to every port of a
// host, so the token in it is encrypted, under a key that lasts only as long as the process.
type sessions struct {
	aead cipher.AEAD

	mu    sync.Mutex
	ended map[[sha256.Size]byte]time.Time // signed out, until they would have expired
}

func newSessions() *sessions {
	key := make([]byte, 32)
	rand.Read(key)
	block, _ := aes.NewCipher(key)                 // the size is right
	aead, _ := cipher.NewGCMWithRandomNonce(block) // and it is AES
	return &sessions{aead: aead, ended: map[[sha256.Size]byte]time.Time{}}
}

func (s *sessions) seal(token string, expires time.Time) string {
	plain := append(binary.BigEndian.AppendUint64(nil, uint64(expires.Unix())), token...)
	return base64.RawURLEncoding.EncodeToString(s.aead.Seal(nil, nil, plain, nil))
}

// open returns the token in a cookie, or "" if the cookie is invalid, has expired, or was signed out.
func (s *sessions) open(cookie string) string {
	sealed, err := base64.RawURLEncoding.Strict().DecodeString(cookie) // strict, so that it has one spelling
	if err != nil {
		return ""
	}
	plain, err := s.aead.Open(nil, nil, sealed, nil)
	if err != nil || time.Now().Unix() >= int64(binary.BigEndian.Uint64(plain)) {
		return ""
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, ended := s.ended[sha256.Sum256([]byte(cookie))]; ended {
		return ""
	}
	return string(plain[8:])
}

func (s *sessions) end(cookie string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(s.ended, func(_ [sha256.Size]byte, expires time.Time) bool { return expires.Before(now) })
	s.ended[sha256.Sum256([]byte(cookie))] = now.Add(sessionLifetime)
}

// cookieName differs for each log and port, since browsers keep cookies by host alone.
func (x *exchange) cookieName() string {
	digest := sha256.Sum256([]byte(x.Log.ID() + " " + x.r.Host))
	if x.r.TLS != nil {
		return fmt.Sprintf("__Host-auditseal-%x", digest[:6])
	}
	return fmt.Sprintf("auditseal-%x", digest[:6])
}

func (x *exchange) cookie() string {
	if cookie, err := x.r.Cookie(x.cookieName()); err == nil {
		return cookie.Value
	}
	return ""
}

// setCookie removes the cookie if value is "".
func (x *exchange) setCookie(value string) {
	cookie := &http.Cookie{
		Name: x.cookieName(), Value: value, Path: "/", HttpOnly: true, SameSite: http.SameSiteStrictMode,
		Secure: x.r.TLS != nil || strings.HasPrefix(x.r.Header.Get("Origin"), "https://"), // a proxy may have ended TLS
	}
	if value == "" {
		cookie.MaxAge = -1
	}
	http.SetCookie(x.w, cookie)
}

// fromOtherSite reports whether a browser says that a page of another origin made the request.
// Reads count too, since they are recorded in the caller's name.
func (x *exchange) fromOtherSite() bool {
	site := x.r.Header.Get("Sec-Fetch-Site")
	return site == "cross-site" || site == "same-site" || new(http.CrossOriginProtection).Check(x.r) != nil
}

// fromViewer reports whether a browser says that one of our own pages made the request.
func (x *exchange) fromViewer() bool {
	if site := x.r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site == "same-origin"
	}
	referrer, err := url.Parse(x.r.Referer()) // plain HTTP beyond loopback gets no Sec-Fetch-Site
	return err == nil && referrer.Host == x.r.Host && !x.fromOtherSite()
}

// resumeSession checks the token in a cookie on every request, so a session can do only what its
// token still can.
func (x *exchange) resumeSession(cookie, address string) (*auth.Caller, *auth.Error) {
	if !x.fromViewer() {
		return nil, errOtherSite
	}
	token := x.sessions.open(cookie)
	if token == "" {
		return nil, errSessionEnded
	}
	caller, authErr := x.Auth.Bearer(x.ctx, token, address)
	if authErr != nil {
		return nil, authErr
	}
	// A stream or an export must not outlast the session.
	return caller.ValidWhile(func() bool { return x.sessions.open(cookie) != "" }), nil
}

type session struct {
	Caller *callerInfo `json:"caller"`
}

// identify finds the caller of a public route, if there is one, and records no failure. That is
// safe for a cookie, which cannot be guessed. A token can be, so it is ignored here.
func (x *exchange) identify() {
	if x.bearer() == "" {
		conn, _ := x.ctx.Value(connectionKey{}).(connection)
		x.caller, _ = x.authenticate(conn, auth.Host(x.r.RemoteAddr))
	}
}

func getSession(x *exchange) error {
	x.identify()
	if x.caller != nil {
		return sendJSON(x, http.StatusOK, session{new(x.callerInfo())})
	}
	if x.cookie() != "" && x.fromViewer() {
		x.setCookie("")
	}
	return sendJSON(x, http.StatusOK, session{})
}

func postSession(x *exchange) error {
	token := x.bearer()
	switch {
	case token == "":
		return invalidf("sign in with a token, as `Authorization: Bearer TOKEN`")
	case len(token) > maxSessionToken:
		return invalidf("a cookie has room for a token of %d bytes, and this has %d; ask its issuer for one with fewer claims", maxSessionToken, len(token))
	}
	if err := x.record(system.SignedIn{}); err != nil {
		return err
	}
	x.setCookie(x.sessions.seal(token, time.Now().Add(sessionLifetime)))
	return sendJSON(x, http.StatusOK, session{new(x.callerInfo())})
}

func deleteSession(x *exchange) error {
	if cookie := x.cookie(); cookie != "" && x.fromViewer() {
		x.identify()
		if x.caller != nil {
			x.sessions.end(cookie)
			_ = x.record(system.SignedOut{}) // it has ended either way
		}
		x.setCookie("")
	}
	return sendJSON(x, http.StatusOK, session{})
}
