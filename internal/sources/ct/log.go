package ct

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

// A State is where a log stands in a log list's life cycle.
type State string

// The states. A log that no program has taken up has none.
const (
	Pending   State = "pending"
	Qualified State = "qualified"
	Usable    State = "usable"
	ReadOnly  State = "readonly"
	Retired   State = "retired"
	Rejected  State = "rejected"
)

// Accepted reports whether clients accept the SCTs of a log in this state, or
// those from before it retired.
func (s State) Accepted() bool { return s == Qualified || s == Usable || s == ReadOnly || s == Retired }

// A Log is a CT log, as a log list or the operator describes it.
type Log struct {
	Key         []byte // DER SubjectPublicKeyInfo
	Description string
	Protocol    formats.CTProtocol
	URL         string        // for a static log, the monitoring prefix
	MMD         time.Duration // raised to [ctclaim.MinMergeDelay] wherever it is used

	State   State
	Retired time.Time     // zero unless the log is retired
	Final   *ctclaim.Tree // where reading ends, or nil
	Expires time.Time     // its certificates all expire before this; zero if there is no such limit

	// A list leaves these two to the operator.
	Start     uint64 // the first entry to read; it counts only until a Reading is logged
	Withdrawn bool   // claim no coverage
}

const maxMergeDelay = 365 * 24 * time.Hour

// LogOf returns the log that a Reading describes, with the Reading's range as
// its start and its final tree. To follow it is to read the same entries again.
func LogOf(r *formats.Reading) Log {
	return Log{
		Key: r.Key, Description: r.Description, Protocol: r.Protocol, URL: r.URL, MMD: r.MMD, State: ReadOnly,
		Retired: r.Retired, Final: &ctclaim.Tree{Size: r.End, Root: ctclaim.Root(r.Frontier)}, Start: r.Start, Withdrawn: r.Withdrawn,
	}
}

// ID returns the log's ID, as an SCT gives it.
func (l Log) ID() formats.Digest { return formats.Sum(l.Key) }

// String names the log on one line that is safe for a terminal.
func (l Log) String() string {
	if l.Description == "" {
		return l.ID().String()
	}
	return oneLine(l.Description)
}

// Followed reports whether the log should be read at the given time: clients
// accept its SCTs, or once did, and it can hold an unexpired certificate.
// A retired log may be gone, so a failure to read one is no cause for alarm.
func (l Log) Followed(at time.Time) bool {
	return l.State.Accepted() && l.URL != "" && (l.Expires.IsZero() || at.Before(l.Expires))
}

// Check returns an error if the log's key, protocol or URL is of no use.
func (l Log) Check() error {
	if _, err := ctclaim.ParseKey(l.Key); err != nil {
		return err
	}
	if l.MMD > maxMergeDelay {
		return errors.New("the log's merge delay is over a year")
	}
	return l.checkServer()
}

func (l Log) checkServer() error {
	if l.Protocol != formats.RFC6962 && l.Protocol != formats.StaticCT {
		return fmt.Errorf("protocol %.40q is not %s or %s", l.Protocol, formats.RFC6962, formats.StaticCT)
	}
	u, err := url.Parse(l.URL)
	if err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Host == "" || strings.ContainsAny(l.URL, "?# ") {
		return fmt.Errorf("%q is not an HTTP URL without a query", fetch.Redact(l.URL))
	}
	if u.User != nil {
		return errors.New("the log's URL holds a user name, which a release would publish")
	}
	return nil
}

// owns returns an error unless logged is nil or a true Reading of l.
func (l Log) owns(logged *formats.Reading) error {
	if logged == nil {
		return nil
	}
	if !bytes.Equal(logged.Key, l.Key) {
		return fmt.Errorf("the logged reading is of another log, %s", logged.ID())
	}
	return ctclaim.Verify(logged)
}

// describe returns r with all that the list and the operator say of the log.
func (l Log) describe(r formats.Reading) *formats.Reading {
	r.Key, r.Description, r.Protocol, r.URL = l.Key, oneLine(l.Description), l.Protocol, l.URL
	r.MMD = max(l.MMD+time.Second-1, ctclaim.MinMergeDelay(l.Protocol)).Truncate(time.Second)
	r.Retired, r.Withdrawn = l.Retired.Truncate(time.Second).UTC(), l.Withdrawn
	return &r
}

func oneLine(s string) string { return text.Printable(fmt.Sprintf("%.200s", s)) }

// newer reports whether a comes after b in a log that has not forked.
func newer(a, b formats.TreeHead) bool {
	return a.Size > b.Size || a.Size == b.Size && a.Millis > b.Millis
}
