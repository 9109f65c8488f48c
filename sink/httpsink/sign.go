package httpsink

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// A signingKey signs requests as version 1 of Standard Webhooks does.
type signingKey []byte

func parseSigningSecret(secret string) (signingKey, error) {
	if secret == "" {
		return nil, nil
	}
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, "whsec_"))
	if err != nil || len(key) < 24 {
		return nil, errors.New("signing_secret must be whsec_ and at least 24 random bytes in base64, such as openssl rand -base64 32 prints")
	}
	return key, nil
}

// sign adds the signature headers. Equal bodies get the same id, by which receivers drop
// duplicates. A replay gets a random id, so that it is not dropped.
func (key signingKey) sign(header http.Header, body []byte, replay bool) {
	sum := sha256.Sum256(body)
	if replay {
		rand.Read(sum[:])
	}
	id, now := fmt.Sprintf("msg_%x", sum[:16]), strconv.FormatInt(time.Now().Unix(), 10)
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(id + "." + now + "."))
	mac.Write(body)
	header.Set("Webhook-Id", id)
	header.Set("Webhook-Timestamp", now)
	header.Set("Webhook-Signature", "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
}
