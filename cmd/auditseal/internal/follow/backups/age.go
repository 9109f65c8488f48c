package backups

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"filippo.io/age"

	"github.com/auditseal/auditseal/internal/backup"
)

// EncryptTo returns the options that encrypt for age recipients. Each name is a recipient, or a
// file of them, whose path resolve completes. With no names nothing is encrypted.
func EncryptTo(names []string, resolve func(string) string) (opts backup.Options, _ error) {
	var recipients []age.Recipient
	var texts []string
	for _, name := range names {
		if strings.HasPrefix(name, "AGE-SECRET-KEY-") { // which an error must not repeat
			return opts, errors.New("that is a secret key; give its recipient, which starts with age1")
		}
		var err error
		text := []byte(name)
		if !strings.HasPrefix(name, "age1") || strings.ContainsAny(name, "./") {
			if text, err = os.ReadFile(resolve(name)); err != nil {
				return opts, fmt.Errorf("neither an age recipient, which starts with age1, nor a file of them: %w", err)
			}
		}
		if bytes.Contains(text, []byte("AGE-SECRET-KEY-")) {
			return opts, fmt.Errorf("%s holds a secret key; give its recipient, which `age-keygen -y` prints", name)
		}
		parsed, err := age.ParseRecipients(bytes.NewReader(text))
		if err != nil {
			return opts, fmt.Errorf("%s: %w", name, err)
		}
		for _, recipient := range parsed {
			recipients, texts = append(recipients, recipient), append(texts, fmt.Sprint(recipient))
		}
	}
	if recipients == nil {
		return opts, nil
	}
	slices.Sort(texts)
	opts.Recipients = strings.Join(slices.Compact(texts), " ")
	opts.Encrypt = func(plain []byte) ([]byte, error) {
		encrypted, err := age.EncryptReader(bytes.NewReader(plain), recipients...)
		if err != nil {
			return nil, err
		}
		return io.ReadAll(encrypted)
	}
	_, err := opts.Encrypt(nil) // age refuses some mixes of recipients
	return opts, err
}

// DecryptWith returns a function that decrypts with the age identities in files, or nil if there are none.
func DecryptWith(files []string) (func([]byte) ([]byte, error), error) {
	var identities []age.Identity
	for _, file := range files {
		if strings.HasPrefix(file, "AGE-SECRET-KEY-") { // which an error must not repeat
			return nil, errors.New("give the name of the file that holds the key, and not the key")
		}
		text, err := os.ReadFile(file)
		if err != nil {
			return nil, err
		}
		parsed, err := age.ParseIdentities(bytes.NewReader(text))
		if err != nil {
			return nil, fmt.Errorf("%s is not an age identity file, as age-keygen writes: %w", file, err)
		}
		identities = append(identities, parsed...)
	}
	if identities == nil {
		return nil, nil
	}
	return func(encrypted []byte) ([]byte, error) {
		plain, err := age.Decrypt(bytes.NewReader(encrypted), identities...)
		if err != nil {
			return nil, err
		}
		return io.ReadAll(plain)
	}, nil
}
