// Package archive keeps the closed segments of logs in S3, and reads them back
// as log folders. docs/reference/archive.md describes the objects.
//
// No object is ever replaced or deleted. A segment counts as archived once a
// checkpoint that ends with it is there, and that is uploaded last.
package archive

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/minio/minio-go/v7"
)

// An Archive is a prefix in a bucket. Its methods may be called from any goroutine.
type Archive struct {
	settings       Settings
	client         *minio.Core
	bucket, prefix string
	times          sync.Map // of *search.Span, by the key of the note that states it
}

// Open checks the settings, and contacts nobody.
func Open(settings *Settings) (_ *Archive, err error) {
	a := &Archive{settings: *settings}
	a.settings.Timeout = cmp.Or(settings.Timeout, 2*time.Minute)
	if a.bucket, a.prefix, err = parseURL(settings.URL); err == nil {
		a.client, err = settings.client()
	}
	if err = cmp.Or(err, settings.checkWriting()); err != nil {
		return nil, fmt.Errorf("archive: %w", err)
	}
	return a, nil
}

// IncludeOpenSegment sets [Settings.OpenSegment]. Call it before Follow.
func (a *Archive) IncludeOpenSegment() { a.settings.OpenSegment = true }

// URL returns s3://bucket/prefix, without a last slash.
func (a *Archive) URL() string { return strings.TrimSuffix(a.urlOf(""), "/") }

// LogURL returns the URL that names one log.
func (a *Archive) LogURL(log string) string { return a.urlOf(logsDir + log) }

func (a *Archive) urlOf(key string) string { return scheme + a.bucket + "/" + a.prefix + key }

// Logs returns the ids of the logs of which a segment is archived, in order.
func (a *Archive) Logs(ctx context.Context) (logs []string, err error) {
	var begun []string
	err = a.list(ctx, logsDir, false, func(o object) bool {
		if log := strings.TrimSuffix(strings.TrimPrefix(o.key, logsDir), "/"); isLogID(log) {
			begun = append(begun, log)
		}
		return true
	})
	for _, log := range begun {
		if err == nil {
			err = a.list(ctx, layout(log).dir(checkpointsDir), true, func(object) bool {
				logs = append(logs, log)
				return false
			})
		}
	}
	return logs, err
}

// An object is named by its key below the archive's prefix.
type object struct {
	key  string
	size int64
}

// list visits objects in the order of their keys, until visit returns false.
func (a *Archive) list(ctx context.Context, dir string, recursive bool, visit func(object) bool) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stalled := time.AfterFunc(a.settings.Timeout, func() { cancel(context.DeadlineExceeded) })
	defer stalled.Stop()
	for info := range a.client.ListObjectsIter(ctx, a.bucket, minio.ListObjectsOptions{Prefix: a.prefix + dir, Recursive: recursive}) {
		if info.Err != nil {
			return a.wrapError("list", dir, cmp.Or(context.Cause(ctx), info.Err))
		}
		if !visit(object{strings.TrimPrefix(info.Key, a.prefix), info.Size}) {
			return nil
		}
		stalled.Reset(a.settings.Timeout)
	}
	return a.wrapError("list", dir, context.Cause(ctx)) // the client ends such a listing as if it were whole
}

// read returns size bytes of an object, from an offset.
func (a *Archive) read(ctx context.Context, o object, offset, size int64) ([]byte, error) {
	if size == 0 {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, a.settings.Timeout)
	defer cancel()
	var opts minio.GetObjectOptions
	if err := opts.SetRange(offset, offset+size-1); err != nil {
		return nil, err
	}
	body, info, _, err := a.client.GetObject(ctx, a.bucket, a.prefix+o.key, opts)
	if err != nil {
		return nil, a.wrapError("read", o.key, err)
	}
	defer body.Close()
	if info.Size != size {
		return nil, a.wrapError("read", o.key, fmt.Errorf("the server sent %d bytes for a range of %d", info.Size, size))
	}
	data := make([]byte, size)
	_, err = io.ReadFull(body, data)
	if err == io.EOF { //nolint:errorlint // a reader of the folder must not take it for the end of a file
		err = io.ErrUnexpectedEOF
	}
	return data, a.wrapError("read", o.key, err)
}
