package archive

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"

	"github.com/auditseal/auditseal/internal/util/netaddr"
)

const scheme = "s3://"

// Settings say where an archive is, and how to write to it. An endpoint, region
// or key that is left out comes from the usual AWS environment variables.
type Settings struct {
	URL              string // s3://bucket/prefix
	Endpoint, Region string
	AllowPlaintext   bool
	TLS              *tls.Config

	AccessKey, SecretKey, SessionToken string
	// MachineRole asks the platform for credentials, at MetadataEndpoint if that
	// is set. Nothing else ever contacts a metadata service.
	MachineRole      bool
	MetadataEndpoint string

	Compression  string // zstd, the default, or gzip
	StorageClass string
	Lock         string // governance or compliance
	LockFor      time.Duration

	Timeout time.Duration // of one request; the default is two minutes
	Drain   time.Duration // of the uploads at exit; the default is 30 seconds
	// OpenSegment closes the open segment at exit, so that it is uploaded too.
	OpenSegment bool
}

// IsURL reports whether a path names an archive.
func IsURL(path string) bool { return strings.HasPrefix(path, scheme) }

// SplitURL parts s3://bucket/prefix/logs/ID into the archive's URL and the log's
// id. The id is empty if the URL names none.
func SplitURL(text string) (archive, log string) {
	text = strings.TrimRight(text, "/")
	if at := strings.LastIndex(text, "/"+logsDir); at >= len(scheme) && isLogID(text[at+1+len(logsDir):]) {
		return text[:at], text[at+1+len(logsDir):]
	}
	return text, ""
}

// parseURL returns a prefix that is empty or ends in a slash.
func parseURL(text string) (bucket, prefix string, err error) {
	bucket, prefix, _ = strings.Cut(strings.TrimRight(strings.TrimPrefix(text, scheme), "/"), "/")
	if !IsURL(text) || s3utils.CheckValidBucketName(bucket) != nil || prefix != "" && (prefix == "." || !fs.ValidPath(prefix)) {
		return "", "", errors.New("the url must have the form s3://bucket/prefix")
	}
	if prefix != "" {
		prefix += "/"
	}
	return bucket, prefix, nil
}

func (s *Settings) checkWriting() error {
	switch {
	case s.Compression != "" && s.Compression != "zstd" && s.Compression != "gzip":
		return errors.New(`compression must be "zstd" or "gzip"`)
	case s.Lock != "" && !s.lockMode().IsValid():
		return errors.New(`lock must be "governance" or "compliance"`)
	case (s.Lock == "") != (s.LockFor == 0):
		return errors.New("lock and lock_for go together")
	case strings.EqualFold(s.StorageClass, "GLACIER") || strings.EqualFold(s.StorageClass, "DEEP_ARCHIVE"):
		return fmt.Errorf("an upload in the storage class %s cannot be read back to confirm it; use GLACIER_IR, or a lifecycle rule", s.StorageClass)
	}
	return nil
}

func (s *Settings) lockMode() minio.RetentionMode {
	return minio.RetentionMode(strings.ToUpper(s.Lock))
}

func (s *Settings) lockEnd() time.Time { return time.Now().Add(s.LockFor).UTC().Truncate(time.Second) }

func (s *Settings) client() (*minio.Core, error) {
	endpoint, err := url.Parse(cmp.Or(s.Endpoint, os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL"), "https://s3.amazonaws.com"))
	if err != nil || endpoint.Scheme != "https" && endpoint.Scheme != "http" || endpoint.Host == "" || endpoint.User != nil || strings.Trim(endpoint.Path, "/") != "" {
		return nil, errors.New("the endpoint must have the form https://HOST or https://HOST:PORT")
	}
	secure := endpoint.Scheme == "https"
	switch {
	case !secure && s.TLS != nil:
		return nil, errors.New("tls is set, but the endpoint is not https")
	case !secure && !s.AllowPlaintext && !netaddr.IsLoopback(endpoint.Hostname()):
		return nil, fmt.Errorf("records would cross the network to %s in the clear; use https, or set allow_plaintext in [archive]", endpoint.Host)
	}
	keys, err := s.credentials()
	if err != nil {
		return nil, err
	}
	transport, err := minio.DefaultTransport(secure)
	if err != nil {
		return nil, err
	}
	if s.TLS != nil {
		transport.TLSClientConfig = s.TLS
	}
	return minio.NewCore(endpoint.Host, &minio.Options{
		Creds: keys, Secure: secure, Transport: transport, MaxRetries: 3,
		Region: cmp.Or(s.Region, os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION")),
	})
}

func (s *Settings) credentials() (*credentials.Credentials, error) {
	access, secret, token := s.AccessKey, s.SecretKey, s.SessionToken
	switch given := access+secret+token != ""; {
	case s.MachineRole && given:
		return nil, errors.New("give machine_role or keys, not both")
	case s.MachineRole:
		return credentials.NewIAM(s.MetadataEndpoint), nil
	case s.MetadataEndpoint != "":
		return nil, errors.New("metadata_endpoint needs machine_role = true")
	case !given:
		access, secret, token = os.Getenv("AWS_ACCESS_KEY_ID"), os.Getenv("AWS_SECRET_ACCESS_KEY"), os.Getenv("AWS_SESSION_TOKEN")
	}
	if access == "" || secret == "" {
		return nil, errors.New("credentials are missing; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or in [archive] access_key and secret_key, or machine_role")
	}
	return credentials.NewStaticV4(access, secret, token), nil
}
