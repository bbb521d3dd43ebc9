package fault

import (
	"log/slog"
	"time"
)

// A unit that does not answer.
var (
	UnitOffline = define(Kind{
		Code: "unit_offline", Area: areaUnit, Level: slog.LevelWarn, HiddenBy: []*Kind{PortUnavailable},
		Cause:  Text{"the unit is offline: {reason}", "机组离线：{reason}"},
		Advice: NoReply.Advice,
	})
	UnitFlapping = define(Kind{
		Code: "unit_flapping", Area: areaUnit, Level: slog.LevelWarn, HiddenBy: []*Kind{PortUnavailable, OtherMaster},
		Log:    "the unit keeps dropping out, which is not logged again until it holds steady: {reason}",
		Cause:  Text{"the unit keeps dropping out: {reason}", "机组反复掉线：{reason}"},
		Advice: Text{"look for a loose wire, or a unit that restarts", "请检查接线是否松动，以及机组是否反复重启"},
	})
	UnitReplaced = define(Kind{
		Code: "unit_replaced", Area: areaUnit, Level: slog.LevelWarn,
		Cause:  Text{"the unit may have been replaced; checking its dialect before any write", "机组可能已被更换，写入前先核对其协议"},
		Advice: Text{"wait for the check to end", "请等待核对结束"},
	})
)

// defineRejection defines a fault that keeps offline a unit which answers.
func defineRejection(code Code, cause, advice Text) *Kind {
	return define(Kind{
		Code: code, Area: areaUnit, Level: slog.LevelWarn, Repeat: 10 * time.Minute,
		Log: "the unit shows no values and takes no writes: " + cause.EN, Cause: cause, Advice: advice,
	})
}

var replyDoesNotFit = Text{"its reply to {command} does not fit profile {profile}: {reason}", "{command} 的应答不符合协议模板 {profile}：{reason}"}

// A unit that answers, but whose replies cannot be trusted.
var (
	DialectUnknown = defineRejection("dialect_unknown",
		Text{"its dialect is not recognised: VER is {version}, and its replies fit no profile", "无法识别机组协议：VER 为 {version}，应答不符合任何协议模板"},
		Text{"save its replies with 'acgate read --capture', and write a profile for it", "请用 acgate read --capture 保存应答，并为它编写协议模板"})
	DialectNotSure = defineRejection("dialect_not_sure",
		Text{"its dialect is not recognised: VER is {version}; the nearest profile is {profile}, but acgate cannot confirm it", "无法识别机组协议：VER 为 {version}；最接近的协议模板是 {profile}，但证据不足"},
		Text{"compare 'acgate read --profile {profile}' with the unit's display; if they agree, set profile: {profile}", "请对照机组显示核对 acgate read --profile {profile} 的结果；如果一致，请设置 profile: {profile}"})
	NoProfileFits = defineRejection("no_profile_fits",
		Text{
			"its dialect is not recognised: VER is {version}; the nearest profile is {profile}, but the reply to {command} does not fit it: {reason}",
			"无法识别机组协议：VER 为 {version}；最接近的协议模板是 {profile}，但 {command} 的应答不符合：{reason}",
		}, cureTheReply)
	OtherScale = defineRejection("other_scale",
		Text{"its replies have the layout of profile {profile}, but its numbers have another scale", "应答的格式符合协议模板 {profile}，但数值的倍率不同"},
		Text{"compare 'acgate read --capture' with the unit's display, and extend the profile with the right scale", "请对照机组显示核对 acgate read --capture 的结果，并用正确的 scale 扩展协议模板"})
	DialectAmbiguous = defineRejection("dialect_ambiguous",
		Text{"its dialect is not recognised for sure, although its replies fit {candidates}", "应答符合 {candidates}，但无法确定机组协议"},
		Text{"try each with 'acgate read --profile', and set profile to the one that agrees with the unit's display", "请用 acgate read --profile 逐个尝试，并把 profile 设为与机组显示一致的那一个"})
	WrongProfile = defineRejection("wrong_profile",
		Text{"its replies do not fit profile {profile}; they fit {fits}", "应答不符合协议模板 {profile}，但符合 {fits}"},
		Text{"set profile: {fits}", "请把 profile 改为 {fits}"})
	ProfileDoesNotFit = defineRejection("profile_does_not_fit", replyDoesNotFit,
		cureTheReply)
	NoReadingAnswered = defineRejection("no_reading_answered",
		Text{"it answers none of the readings of profile {profile}", "机组不应答协议模板 {profile} 的任何读数命令"},
		Text{"check the key profile, or remove it to have the dialect recognised", "请检查 profile，或去掉它以自动识别协议"})
	UnitBusy = defineRejection("unit_busy",
		Text{"it refuses the reads with RTN {rtn}", "机组以 RTN {rtn} 拒绝读取命令"},
		Text{
			"it may be starting or busy, so try again later; if this lasts, restart the unit, and check that its menu allows remote monitoring",
			"机组可能正在启动或正忙，请稍后再试；如果持续如此，请重启机组，并确认其菜单中已允许远程监控",
		})
	VersionUnstable = defineRejection("version_unstable",
		Text{"{error}", "机组的协议版本反复变化：{error}"},
		Text{"check that no two units share the address", "请确认没有两台机组使用同一地址"})
)

// onceADay keeps a command that fails now and then from filling the log.
const onceADay = 24 * time.Hour

const tunnelIsClosed = "mode, setpoint and fan are null and take no writes"

// A unit that is online, but lacks some of its points or settings.
var (
	CommandUnanswered = define(Kind{
		Code: "command_unanswered", Area: areaUnit, Level: slog.LevelWarn, Per: "cid2", Repeat: onceADay,
		Log:    "the unit does not answer a command; its points are null, and it is tried again now and then",
		Cause:  Text{"the unit does not answer a command, {command}, so its points are null", "机组不应答命令 {command}，相应测点为空"},
		Advice: Text{"if this model lacks the command, there is nothing to do", "如果该机型没有此命令，则无需处理"},
	})
	PointsMissing = define(Kind{
		Code: "points_missing", Area: areaUnit, Level: slog.LevelWarn, Per: "reason", Repeat: onceADay,
		Cause:  Text{"some of the unit's points are null for now: {reason}", "机组的部分测点暂时为空：{reason}"},
		Advice: checkLine,
	})
	GapTooShort = define(Kind{
		Code: "gap_too_short", Area: areaUnit, Level: slog.LevelWarn, Repeat: onceADay,
		Cause:  Text{"the unit misses a request that comes too soon after a reply, so acgate now waits {gap} before each", "应答之后过早发出的请求机组收不到，acgate 现在每次请求前等待 {gap}"},
		Advice: Text{"set gap: {gap} on the bus, or give --gap {gap}, so that it need not be measured at each start", "请在总线上设置 gap: {gap}，或使用 --gap {gap}，以免每次启动都重新测量"},
	})
	FirmwareDiffers = define(Kind{
		Code: "firmware_differs", Area: areaUnit, Level: slog.LevelWarn, Per: "command", Repeat: onceADay,
		Log:    "some of the unit's points are null: " + replyDoesNotFit.EN,
		Cause:  replyDoesNotFit,
		Advice: cureTheReply,
	})
	NearFit = define(Kind{
		Code: "near_fit", Area: areaUnit, Level: slog.LevelWarn, Repeat: onceADay,
		Recovery: "all the unit's replies fit profile {profile}; it takes writes",
		Cause:    Text{"the unit takes no writes, because it only nearly fits profile {profile}", "机组只是接近协议模板 {profile}，因此不可写入"},
		Advice:   Text{"compare its values with its display; if they agree, set profile: {profile}", "请对照机组显示核对数值；如果一致，请设置 profile: {profile}"},
	})
	SettingIgnored = define(Kind{
		Code: "device_setting_ignored", Area: areaUnit, Level: slog.LevelWarn, Per: "error",
		Log:    "a setting of the device does not suit its dialect, and is ignored",
		Cause:  Text{"a setting of the device does not suit its dialect, and is ignored: {error}", "设备的某项设置不适用于其协议，已被忽略：{error}"},
		Advice: Text{"correct the setting, or leave it out", "请修改或去掉该设置"},
	})
	TunnelLimitsExceeded = define(Kind{
		Code: "tunnel_limits_exceeded", Area: areaDaikin, Level: slog.LevelWarn, Per: "error",
		Log: BoardLimitsExceeded.Log, Cause: BoardLimitsExceeded.Cause, Advice: BoardLimitsExceeded.Advice,
	})
	TunnelWrongPassword = define(Kind{
		Code: "tunnel_wrong_password", Area: areaDaikin, Level: slog.LevelWarn, Repeat: onceADay,
		Log:   tunnelIsClosed,
		Cause: Text{tunnelIsClosed + ": the board refuses the password", "模式、设定温度和风速为空且不可写：接口板拒绝了密码"},
		Advice: Text{
			"correct password in the configuration; until then it is tried at most every 15 minutes",
			"请修改配置中的 password；在此之前最多每 15 分钟尝试一次",
		},
	})
	TunnelRefused = define(Kind{
		Code: "tunnel_refused", Area: areaDaikin, Level: slog.LevelWarn, Repeat: onceADay,
		Log:    tunnelIsClosed,
		Cause:  Text{tunnelIsClosed + ": {cause}", "模式、设定温度和风速为空且不可写：{cause}"},
		Advice: Text{"check the key line, or remove it", "请检查 line，或去掉它"},
	})
)
