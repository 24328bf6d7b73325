package ct

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
)

// parseEntries reads a reply to get-entries, which must have at least one.
//
//	{"entries": [{"leaf_input": BASE64, "extra_data": BASE64}, ...]}
func parseEntries(body []byte) ([]leaf, error) {
	if leaves, ok := scanEntries(body); ok {
		return leaves, nil
	}
	return decodeEntries(body)
}

// decodeEntries defines the result of parseEntries.
func decodeEntries(body []byte) ([]leaf, error) {
	var reply struct {
		Entries []struct {
			Input []byte `json:"leaf_input"`
		} `json:"entries"`
	}
	if err := json.Unmarshal(body, &reply); err != nil {
		return nil, errors.New(oneLine(err.Error()))
	}
	if len(reply.Entries) == 0 {
		return nil, errors.New("the page has no entries")
	}
	var leaves []leaf
	for _, e := range reply.Entries {
		if len(e.Input) == 0 {
			return nil, errors.New("an entry has no leaf_input")
		}
		leaves = append(leaves, parseLeaf(e.Input))
	}
	return leaves, nil
}

// scanEntries is the fast path for a reply with just those members, in that
// order, and no escapes. Most of a reply is extra_data, which the tree does not
// cover: this skips it unread, where encoding/json would take longer over it
// than all the rest of the work on an entry.
func scanEntries(body []byte) (leaves []leaf, ok bool) {
	take := func(tokens ...string) bool {
		for _, token := range tokens {
			if body, ok = bytes.CutPrefix(bytes.TrimLeft(body, " \t\r\n"), []byte(token)); !ok {
				return false
			}
		}
		return true
	}
	member := func(name string) (value []byte, ok bool) {
		if !take(name, ":", `"`) {
			return nil, false
		}
		value, body, ok = bytes.Cut(body, []byte(`"`))
		return value, ok && bytes.IndexByte(value, '\\') < 0
	}
	if !take("{", `"entries"`, ":", "[") {
		return nil, false
	}
	var input []byte
	for take("{") {
		encoded, ok := member(`"leaf_input"`)
		if !ok || !take(",") {
			return nil, false
		}
		var err error
		input, err = base64.StdEncoding.AppendDecode(input[:0], encoded)
		if _, ok := member(`"extra_data"`); !ok || !take("}") || err != nil || len(input) == 0 {
			return nil, false
		}
		if leaves = append(leaves, parseLeaf(input)); !take(",") {
			return leaves, take("]", "}") && len(bytes.TrimSpace(body)) == 0
		}
	}
	return nil, false
}
