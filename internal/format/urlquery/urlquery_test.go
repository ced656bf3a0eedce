package urlquery

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// readAll reads one option of each kind, and describes the result.
func readAll(o *Options) string {
	o.Conceal("secret")
	values := fmt.Sprintf("%q %d %x %t %v", o.Text("secret", "alias"), o.Number("the_id", 1, 300, 7), o.Hex("data", 2),
		Value(o, Switch, false, "on"), Value(o, Time(time.Millisecond), time.Second, "wait"))
	if err := o.Err(); err != nil {
		return err.Error()
	}
	return values
}

func TestOptions(t *testing.T) {
	const known = "; choose from secret, the_id, data, on, wait"
	for _, test := range []struct {
		parse       func(string) *Options
		query, want string
	}{
		{Parse, "", `"" 7  false 1s`},
		{Parse, "The-ID=0x12c&&data=0xAB01&on&wait=20&secret=a+b%26", `"a+b&" 300 ab01 true 20ms`},
		{Parse, "alias=100%;&wait=-1", `"100%;" 7  false 0s`},
		{Parse, "the_id=1&the-id=2", `the option "the_id" is given twice`},
		{Parse, "the_id=301&on=2", "the_id must be a number from 1 to 300, with 0x ahead of hex digits"},
		{Parse, "data=010203", "data must be pairs of hex digits, for at most 2 bytes"},
		{Parse, "wait=soon", "wait must be a time such as 2s, which may also be written 2000"},
		{Parse, "on=2&other=1", `unknown option "other"` + known},
		{Parse, "secret=a&b=c", "unknown option in place 2" + known},
		{Parse, "hunter2", "unknown option in place 1" + known},
		{Parse, "a?secret=b", "unknown option in place 1" + known},
		{ParseFFmpeg, "secret=x&ALIAS=a+b&the_id=1&the_id=2", `"a b" 2  false 1s`},
		{ParseFFmpeg, "the-id=1", `unknown option "the-id"` + known},
	} {
		if got := readAll(test.parse(test.query)); got != test.want {
			t.Errorf("%s:\n got %s\nwant %s", test.query, got, test.want)
		}
	}
}

func TestUnreadNamesAreThoseLeft(t *testing.T) {
	o := Parse("c=1&a=2&b=3")
	o.Text("b")
	if got := strings.Join(o.Unread(), ","); got != "a,c" || o.Has("b") || !o.Has("c") {
		t.Errorf("unread: %s", got)
	}
}
