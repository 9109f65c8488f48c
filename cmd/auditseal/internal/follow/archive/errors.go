package archive

import (
	"errors"
	"fmt"
	"strings"

	"github.com/minio/minio-go/v7"
)

// A RequestError is the failure of a request to the bucket.
type RequestError struct{ error }

func (e RequestError) Unwrap() error { return e.error }

// wrapError says where an error happened, and what to do if the server named its cause. It returns nil for nil.
func (a *Archive) wrapError(verb, key string, err error) error {
	if err == nil {
		return nil
	}
	if advice := adviceFor(errorResponse(err)); advice != "" {
		return RequestError{fmt.Errorf("%s %s: %w (%s)", verb, a.urlOf(key), err, advice)}
	}
	return RequestError{fmt.Errorf("%s %s: %w", verb, a.urlOf(key), err)}
}

// errorResponse returns the server's answer in err, or the zero value.
func errorResponse(err error) minio.ErrorResponse {
	response, _ := errors.AsType[minio.ErrorResponse](err)
	return response
}

func adviceFor(answer minio.ErrorResponse) string {
	switch answer.Code {
	case "InvalidRequest": // a bucket without Object Lock has no code of its own
		if strings.Contains(answer.Message, "Lock") {
			return "turn Object Lock on for the bucket, or remove lock from [archive]"
		}
	case "InvalidStorageClass":
		return "set storage_class to one that this server has, or remove it"
	case "InvalidObjectState":
		return "it is in cold storage; restore it in the bucket first"
	case "NoSuchBucket":
		return "create it, or check the url and the endpoint"
	}
	return ""
}
