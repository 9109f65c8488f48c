package auditseal

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/oldcopy"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/sink"
)

// Never turns off a setting that is a period of time.
const Never time.Duration = -1

// Options configure a log. The zero value is safe, and right for most programs.
type Options struct {
	// Name starts the id of a new log. The default is "audit".
	Name string
	// Predecessor is the folder of a log that a new log takes over from.
	// Record 0 names its last signed record, and its identity key, if it is
	// there, endorses the new keys. A log that exists ignores it.
	Predecessor string

	// SignEachRecord signs every record, not only the last of each commit, so
	// that a line can be verified on its own.
	SignEachRecord bool
	// RotateKey is how long an integrity key signs. The default is 24 hours.
	RotateKey time.Duration

	// A segment is closed and compressed once it has SegmentSize bytes (64 MiB
	// by default) or is SegmentAge old (24 hours by default).
	SegmentSize int64
	SegmentAge  time.Duration

	// Columns are further paths, such as "detail.status", by which a search
	// counts and compares without reading the records.
	Columns []string

	// Events from [Log.Enqueue] are stored every FlushInterval (250 ms by
	// default), or sooner. QueueSize events may wait (8,192 by default).
	FlushInterval time.Duration
	QueueSize     int

	// RepeatWindow is how many of the newest records an event with an ID is
	// compared with. The default is 100,000.
	RepeatWindow int

	// MaxEventSize bounds an encoded event (4 MiB by default), and MaxDepth
	// the nesting of its detail (128 levels by default).
	MaxEventSize int
	MaxDepth     int

	// Catalogs, if there are any, say which events may be recorded.
	Catalogs []*catalog.Catalog
	// SecretNames adds to the names, such as password, whose values are never stored.
	SecretNames []string
	// NotSecret lists names, such as "max_token", and paths, such as
	// "detail.usage.token", that look like a secret's but are not.
	NotSecret []string
	// Digest lists paths, such as "detail.body", of which only a keyed digest
	// is stored. See also the function [Digest].
	Digest []string
	// Protect lists paths, such as "remote_addr", that are stored encrypted
	// under the key of the person whom the event is about, until [Log.Erase].
	// That person is the principal, or the value at the path ProtectBy.
	Protect   []string
	ProtectBy string

	// Retention says what the log prunes by itself. The default is nothing.
	Retention Retention

	// Sinks get every record that their route selects, in order, at least once.
	// The log closes them, even if Open fails.
	Sinks []sink.Route
	// Delivery says who must hold a record before its receipt.
	Delivery Delivery

	// Evidence is asked, along with the file sinks, whether the folder is an old copy
	// of the log. See [ErrOldCopy]. The witness package's Options.Evidence gives some.
	Evidence []EvidenceSource

	// NoFolder keeps nothing on disk: records wait in memory for the sinks, and
	// each start is a new log. Open must be given "" for the folder.
	NoFolder bool
	// IdentityKey is the content of a file from `auditseal key generate`. It
	// endorses the keys of a new log, so that one public key verifies them all.
	IdentityKey []byte

	// PeerID is the peerId of events that are written in TKeeper's format. The default is 1.
	PeerID int

	// MaxClockSkew is how far ahead a clock given to [Log.ObserveClock] may
	// be. The default is one minute.
	MaxClockSkew time.Duration

	// Logger receives diagnostics, never the content of an event. The default
	// is [slog.Default].
	Logger *slog.Logger
	// Now is the wall clock. The default is [time.Now].
	Now func() time.Time

	// Disabled turns auditing off: no folder is touched, and events are
	// checked and discarded. Nothing else ever has that effect.
	Disabled bool
}

// An EvidenceSource is something outside the folder that may hold later records of
// the log. Only this module's packages make one.
type EvidenceSource struct{ evidenceHandle } //nolint:unused // oldcopy reaches it through its promoted method

// The alias keeps the name of the embedded field unexported.
type evidenceHandle = oldcopy.Handle //nolint:unused // as above

// Retention holds the rules by which whole segments are pruned, oldest first,
// after a signed record that says so. A segment goes if any rule says so, and
// no legal hold, sink or witness still needs it.
type Retention struct {
	Keep     time.Duration // how long after it was recorded a record stays
	MaxFiles int           // how many segments there may be
	MaxSize  int64         // how many bytes they may take
	// AllowShort must be set for a rule that can delete records under 365 days
	// old, as MaxFiles and MaxSize always can.
	AllowShort bool
}

func (o *Options) config() (engine.Config, error) {
	config := engine.Config{
		Disabled: o.Disabled,
		PeerID:   o.PeerID,
		Sinks:    o.Sinks,
		Drain:    cmp.Or(o.Delivery.Drain, 5*time.Second),
		NoFolder: o.NoFolder,
		Limits:   line.Limits{Bytes: o.MaxEventSize, Depth: o.MaxDepth},
		Gate: engine.GateConfig{
			Catalogs: o.Catalogs, SecretNames: o.SecretNames, NotSecret: o.NotSecret,
			Digest: o.Digest, Protect: o.Protect, ProtectBy: o.ProtectBy,
		},
		Store: store.Options{
			Name: o.Name, SignEach: o.SignEachRecord, RotateKey: o.RotateKey,
			SegmentSize: o.SegmentSize, SegmentAge: o.SegmentAge,
			FlushInterval: o.FlushInterval, QueueSize: o.QueueSize, DuplicateWindow: o.RepeatWindow,
			MaxClockSkew: o.MaxClockSkew, Logger: cmp.Or(o.Logger, slog.Default()), Now: o.Now,
			Evidence: oldcopy.Unwrap(o.Evidence),
		},
	}
	if o.Now == nil {
		config.Store.Now = time.Now
	}
	var keyErr, policyErr, columnErr error
	config.Columns, columnErr = index.ParseColumns(o.Columns)
	config.Store.Lineage, keyErr = o.lineage()
	config.Policy, policyErr = o.Delivery.policy(o.NoFolder)
	return config, errors.Join(o.check(), keyErr, policyErr, columnErr)
}

func (o *Options) lineage() (_ func() (store.Lineage, error), err error) {
	var endorser *keys.Identity
	if o.IdentityKey != nil {
		if endorser, err = keys.ParseIdentity(o.IdentityKey); err != nil {
			return nil, fmt.Errorf("the identity key is %w", err)
		}
	}
	return func() (lineage store.Lineage, err error) {
		if o.Predecessor != "" {
			if lineage, err = store.LineageOf(os.DirFS(o.Predecessor)); err != nil {
				return lineage, fmt.Errorf("predecessor %s: %w", o.Predecessor, err)
			}
		}
		lineage.Endorser = cmp.Or(lineage.Endorser, endorser)
		return lineage, nil
	}, nil
}

func (o *Options) check() error {
	const maxEventSize, maxDepth = 256 << 20, 4096
	problems := []error{keys.CheckName(cmp.Or(o.Name, "audit")), retention.Rules(o.Retention).Check()}
	for _, setting := range []struct {
		name string
		bad  bool
	}{
		{"RotateKey", o.RotateKey < Never},
		{"SegmentSize", o.SegmentSize < 0},
		{"SegmentAge", o.SegmentAge < Never},
		{"FlushInterval", o.FlushInterval < 0},
		{"QueueSize", o.QueueSize < 0},
		{"RepeatWindow", o.RepeatWindow < 0},
		{"MaxEventSize", o.MaxEventSize < 0},
		{"MaxDepth", o.MaxDepth < 0},
		{"MaxClockSkew", o.MaxClockSkew < 0},
		{"Delivery.Timeout", o.Delivery.Timeout < 0},
		{"Delivery.Drain", o.Delivery.Drain < 0},
	} {
		if setting.bad {
			problems = append(problems, fmt.Errorf("option %s is negative; leave it zero for the default", setting.name))
		}
	}
	if o.NoFolder && (len(o.Protect) > 0 || retention.Rules(o.Retention).Any()) {
		problems = append(problems, errors.New("a log without a folder has nowhere to keep people's keys, and nothing to prune; leave out protect and retention"))
	}
	if o.MaxEventSize > maxEventSize || o.MaxDepth > maxDepth {
		problems = append(problems, fmt.Errorf("an event can have at most %d bytes and %d levels", maxEventSize, maxDepth))
	}
	return errors.Join(problems...)
}
