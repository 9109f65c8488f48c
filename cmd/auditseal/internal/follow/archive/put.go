package archive

import (
	"bytes"
	"context"
	"crypto/md5" //nolint:gosec // S3 asks for it; the confirmation is by SHA-256
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/minio/minio-go/v7"
)

// A conflictError says how the bucket contradicts the log.
type conflictError string

func (c conflictError) Error() string { return string(c) }

func conflictf(format string, args ...any) error { return conflictError(fmt.Sprintf(format, args...)) }

// An upload is an object that the archive should hold.
type upload struct {
	key  string
	data []byte
	// records are in the configured storage class. The rest is small, and often read.
	records bool
}

// put returns nil once it has read the object back with the same SHA-256, and
// with its lock unless that is excused. It never replaces an object, even on a
// server that would.
func (a *Archive) put(ctx context.Context, u upload, lockExcused bool) error {
	want := sha256.Sum256(u.data)
	got, header, err := a.digest(ctx, u.key, len(u.data))
	if errorResponse(err).Code == minio.NoSuchKey {
		// A refusal of the condition means that an earlier attempt has arrived meanwhile.
		if err = a.send(ctx, u, want); err != nil && errorResponse(err).StatusCode != http.StatusPreconditionFailed {
			return a.wrapError("upload", u.key, err)
		}
		got, header, err = a.digest(ctx, u.key, len(u.data))
	}
	switch {
	case err != nil:
		return a.wrapError("read", u.key, err)
	case got != want:
		return conflictf("%s holds other bytes than this log's, and is never replaced; keep a copy of it, and remove it or archive to a new prefix", a.urlOf(u.key))
	case a.settings.Lock != "" && !lockExcused && header.Get("X-Amz-Object-Lock-Mode") == "":
		return a.lockStored(ctx, u.key)
	}
	return nil
}

// lockStored locks an object that was uploaded before locks were asked for.
func (a *Archive) lockStored(ctx context.Context, key string) error {
	ctx, cancel := context.WithTimeout(ctx, a.settings.Timeout)
	defer cancel()
	// A server that knows no locks might take the next request for an upload, and replace the object.
	_, _, err := a.client.GetObjectRetention(ctx, a.bucket, a.prefix+key, "")
	if errorResponse(err).Code != "NoSuchObjectLockConfiguration" {
		return fmt.Errorf("%s shows no lock; the bucket needs Object Lock, and the credentials s3:GetObjectRetention", a.urlOf(key))
	}
	lock := minio.PutObjectRetentionOptions{Mode: new(a.settings.lockMode()), RetainUntilDate: new(a.settings.lockEnd())}
	if err := a.client.PutObjectRetention(ctx, a.bucket, a.prefix+key, lock); err != nil {
		return a.wrapError("lock", key, err)
	}
	_, _, err = a.client.GetObjectRetention(ctx, a.bucket, a.prefix+key, "")
	return a.wrapError("confirm the lock of", key, err)
}

// digest reads no more than it takes to tell that an object is longer than size.
func (a *Archive) digest(ctx context.Context, key string, size int) (sum [sha256.Size]byte, _ http.Header, _ error) {
	ctx, cancel := context.WithTimeout(ctx, a.settings.Timeout)
	defer cancel()
	body, _, header, err := a.client.GetObject(ctx, a.bucket, a.prefix+key, minio.GetObjectOptions{})
	if err != nil {
		return sum, nil, err
	}
	defer body.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, io.LimitReader(body, int64(size)+1))
	return [sha256.Size]byte(hash.Sum(nil)), header, err
}

func (a *Archive) send(ctx context.Context, u upload, sum [sha256.Size]byte) error {
	ctx, cancel := context.WithTimeout(ctx, a.settings.Timeout)
	defer cancel()
	opts := minio.PutObjectOptions{DisableContentSha256: true} // the signature covers sum instead of each chunk
	opts.SetMatchETagExcept("*")
	if u.records {
		opts.StorageClass = strings.ToUpper(a.settings.StorageClass)
	}
	if a.settings.Lock != "" {
		opts.Mode, opts.RetainUntilDate = a.settings.lockMode(), a.settings.lockEnd()
	}
	transit := md5.Sum(u.data) //nolint:gosec // as above
	_, err := a.client.PutObject(ctx, a.bucket, a.prefix+u.key, bytes.NewReader(u.data), int64(len(u.data)),
		base64.StdEncoding.EncodeToString(transit[:]), hex.EncodeToString(sum[:]), opts)
	return err
}
