package ct

import (
	"bytes"
	"cmp"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
)

// listedLog is a member of "logs" or "tiled_logs" in a version 3 log list.
type listedLog struct {
	Description   string `json:"description"`
	ID            []byte `json:"log_id"`
	Key           []byte `json:"key"`
	URL           string `json:"url"`
	MonitoringURL string `json:"monitoring_url"`
	MMD           uint32 `json:"mmd"`
	State         map[State]struct {
		Timestamp time.Time `json:"timestamp"`
		Final     *struct {
			Size uint64 `json:"tree_size"`
			Root []byte `json:"sha256_root_hash"`
		} `json:"final_tree_head"`
	} `json:"state"`
	Interval struct {
		End time.Time `json:"end_exclusive"`
	} `json:"temporal_interval"`
}

// ParseLogList reads a version 3 log list, in any encoding that [text.Decode]
// knows. A log that is malformed or listed twice is left out with a warning.
// One without a URL is kept with a warning, and is not followed until it is
// given one. Warnings are safe for a terminal.
func ParseLogList(data []byte) (logs []Log, warnings []string, err error) {
	if data, err = text.Decode(data); err != nil {
		return nil, nil, fmt.Errorf("log list: %w", err)
	}
	var list struct {
		Operators []struct {
			Logs  []json.RawMessage `json:"logs"`
			Tiled []json.RawMessage `json:"tiled_logs"`
		} `json:"operators"`
	}
	if err := json.Unmarshal(data, &list); err != nil {
		return nil, nil, fmt.Errorf("not a version 3 log list: %s", oneLine(err.Error()))
	}
	if list.Operators == nil {
		return nil, nil, errors.New("not a version 3 log list: it has no operators")
	}
	seen := map[formats.Digest]bool{}
	add := func(protocol formats.CTProtocol, members []json.RawMessage) {
		for _, member := range members {
			l, err := parseListedLog(protocol, member)
			if err == nil && seen[l.ID()] {
				err = errors.New("the log's key is listed already")
			}
			if err != nil {
				warnings = append(warnings, fmt.Sprintf("log %s is left out: %s", l, oneLine(err.Error())))
				continue
			}
			if l.URL == "" {
				warnings = append(warnings, fmt.Sprintf("log %s has no URL, so it cannot be read", l))
			}
			logs, seen[l.ID()] = append(logs, l), true
		}
	}
	for _, operator := range list.Operators {
		add(formats.RFC6962, operator.Logs)
		add(formats.StaticCT, operator.Tiled)
	}
	return logs, warnings, nil
}

// parseListedLog returns enough to name the log even with an error.
func parseListedLog(protocol formats.CTProtocol, member []byte) (Log, error) {
	var in listedLog
	err := json.Unmarshal(member, &in)
	l := Log{
		Key: in.Key, Description: oneLine(in.Description), Protocol: protocol, URL: cmp.Or(in.MonitoringURL, in.URL),
		MMD: time.Duration(in.MMD) * time.Second, Expires: in.Interval.End,
	}
	if err != nil {
		return l, err
	}
	if id := l.ID(); in.ID != nil && !bytes.Equal(in.ID, id[:]) {
		return l, errors.New("the log_id is not the hash of the log's key")
	}
	// Mozilla's list gives every state that a log has been in. The last one counts.
	for _, state := range []State{Pending, Qualified, Usable, ReadOnly, Retired, Rejected} {
		if _, ok := in.State[state]; ok {
			l.State = state
		}
	}
	if l.State == "" && len(in.State) > 0 {
		return l, errors.New("the log's state is unknown")
	}
	if l.Retired = in.State[Retired].Timestamp; l.State == Retired && l.Retired.IsZero() {
		return l, errors.New("the log is retired, and the list does not say since when")
	}
	if final := in.State[ReadOnly].Final; final != nil {
		if len(final.Root) != len(formats.Digest{}) {
			return l, errors.New("the log's final tree head has no root hash")
		}
		l.Final = &ctclaim.Tree{Size: final.Size, Root: formats.Digest(final.Root)}
	}
	if l.URL == "" {
		_, err := ctclaim.ParseKey(l.Key)
		return l, err
	}
	return l, l.Check()
}

// VerifyLogList checks a list's detached signature, RSA or ECDSA over the
// SHA-256 of the file's exact bytes, with a public key in PEM or DER.
func VerifyLogList(list, signature, publicKey []byte) error {
	if decoded, err := text.Decode(publicKey); err == nil {
		if block, _ := pem.Decode(decoded); block != nil {
			publicKey = block.Bytes
		}
	}
	key, err := ctclaim.ParseKey(publicKey)
	if err != nil {
		return fmt.Errorf("the log list's signer: %w", err)
	}
	if !key.Verify(formats.Sum(list), signature) {
		return errors.New("the log list's signature does not verify: the list was altered, or the signature is of another version")
	}
	return nil
}
