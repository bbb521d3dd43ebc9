package fault

import (
	"log/slog"
	"time"
)

const (
	logMQTTCommandRejected = "an MQTT command was rejected"
	logEmbeddedRefusal     = "the embedded broker refused a client"
)

// The faults of commands on MQTT.
var (
	MQTTCommandsBlocked = define(Kind{
		Code: "mqtt_commands_blocked", Area: areaMQTT, Level: slog.LevelWarn, Per: "filter",
		Log:    "MQTT commands cannot arrive",
		Cause:  Text{"the broker refuses the subscription to {filter}", "服务器拒绝订阅 {filter}"},
		Advice: Text{"let this user subscribe to it", "请允许该用户订阅此主题"},
	})
	MQTTCommandRetained = define(Kind{
		Code: "mqtt_command_retained", Area: areaMQTT, Level: slog.LevelWarn, Per: "topic", Event: true, Repeat: 10 * time.Minute,
		Log:    logMQTTCommandRejected,
		Cause:  Text{"the broker sent a retained command again, and acgate did not carry it out", "服务器重发了保留的命令，acgate 没有执行"},
		Advice: Text{"clear the retained message, and publish commands without the retain flag", "请清除该保留消息，发送命令时不要设置保留标志"},
	})
	MQTTCommandOnBroker = define(Kind{
		Code: "mqtt_command_on_broker", Area: areaMQTT, Level: slog.LevelWarn, Per: "topic", Event: true, Repeat: time.Hour,
		Cause:  Text{"the broker holds a retained command on {topic}; a repeat of it is rejected, unless it switches a unit on", "服务器在 {topic} 上存有保留的命令；重复的相同命令将被拒绝，开机命令除外"},
		Advice: Text{"clear the retained message, also on any bridged broker, and publish commands without the retain flag", "请清除该保留消息（包括桥接服务器上的），发送命令时不要设置保留标志"},
	})
	MQTTCommandsWaiting = define(Kind{
		Code: "mqtt_commands_waiting", Area: areaMQTT, Level: slog.LevelWarn, Event: true, Repeat: 10 * time.Minute,
		Log:    logMQTTCommandRejected,
		Cause:  Text{"too many commands are waiting while acgate checks whether an earlier one is retained", "排在疑似保留命令之后等待的命令过多"},
		Advice: Text{"find the client that sends so many commands", "请找出大量发送命令的客户端"},
	})
	MQTTCommandUnknownDevice = define(Kind{
		Code: "mqtt_command_unknown_device", Area: areaMQTT, Level: slog.LevelWarn, Per: "topic", Event: true, Repeat: 10 * time.Minute,
		Log:    logMQTTCommandRejected,
		Cause:  Text{"a command's topic names a device that this gateway does not have", "命令主题中的设备不属于本网关"},
		Advice: Text{"check the device's name in the topic", "请检查主题中的设备名称"},
	})
	MQTTCommandMalformed = define(Kind{
		Code: "mqtt_command_malformed", Area: areaMQTT, Level: slog.LevelWarn, Per: "topic", Event: true, Repeat: 10 * time.Minute,
		Log:    logMQTTCommandRejected,
		Cause:  Text{"a command cannot be read: {error}", "无法解析命令：{error}"},
		Advice: Text{"send one value to DEVICE/set/POINT, or a JSON object to DEVICE/set", "请向 DEVICE/set/POINT 发送单个值，或向 DEVICE/set 发送 JSON 对象"},
	})
	MQTTResultsDropped = define(Kind{
		Code: "mqtt_results_dropped", Area: areaMQTT, Level: slog.LevelWarn, Event: true, Repeat: time.Hour,
		Cause:  Text{"commands come faster than their results can be published, so the oldest results are dropped", "命令到达的速度超过结果的发布速度，最早的结果已被丢弃"},
		Advice: Text{"find the client that sends so many commands", "请找出大量发送命令的客户端"},
	})
)

// The faults of publishing on MQTT.
var (
	MQTTDeliveryUnverified = define(Kind{
		Code: "mqtt_delivery_unverified", Area: areaMQTT, Level: slog.LevelWarn,
		Recovery: "the gateway's messages come back from the broker again",
		Cause:    Text{"the gateway's messages on {topic} do not come back, so the broker may be discarding them; events are kept on disk", "网关发往 {topic} 的消息没有返回，服务器可能已将其丢弃；事件保留在磁盘上"},
		Advice:   Text{"let this user publish and read the gateway's topics in the broker's ACL; for an account that may only write, set mqtt.verify_delivery: false", "请在服务器的 ACL 中允许该用户发布和读取网关的主题；如果该账号只允许写入，请设置 mqtt.verify_delivery: false"},
	})
	MQTTMessageTooLarge = define(Kind{
		Code: "mqtt_message_too_large", Area: areaMQTT, Level: slog.LevelWarn, Per: "topic",
		Cause:  Text{"a message of {bytes} bytes on {topic} is not sent, because the broker closes the connection on one of that size", "{topic} 上 {bytes} 字节的消息未发送，因为服务器收到这样大小的消息会断开连接"},
		Advice: Text{"raise the broker's limit on the size of a packet (max_packet_size in mosquitto), and restart the broker or the gateway", "请调大服务器的报文大小限制（mosquitto 中为 max_packet_size），然后重启服务器或网关"},
	})
	MQTTNameClash = define(Kind{
		Code: "mqtt_name_clash", Area: areaMQTT, Level: slog.LevelWarn, Event: true, Repeat: 10 * time.Minute,
		Cause:  Text{"another client publishes on {topic}, most likely because another gateway has the same name ({name})", "另一个客户端在 {topic} 上发布消息，很可能是另一台网关使用了相同的名称（{name}）"},
		Advice: Text{"give each gateway its own name", "请为每台网关设置不同的名称"},
	})
	MQTTRetainedListUnreadable = define(Kind{
		Code: "mqtt_retained_list_unreadable", Area: areaMQTT, Level: slog.LevelWarn, Event: true, Repeat: time.Hour,
		Cause:  Text{"cannot read the list of retained topics in {file}, so a new one is started: {error}", "无法读取 {file} 中的保留主题列表，已重新建立：{error}"},
		Advice: Text{"if this happens again, check the disk", "如果再次出现，请检查磁盘"},
	})
	MQTTRetainedListUnsaved = define(Kind{
		Code: "mqtt_retained_list_unsaved", Area: areaMQTT, Level: slog.LevelWarn,
		Cause:  Text{"cannot save the list of retained topics: {error}", "无法保存保留主题列表：{error}"},
		Advice: Text{"make sure that acgate may write to data_dir, and that its disk has room", "请确认 acgate 可以写入 data_dir，且磁盘有剩余空间"},
	})
)

// The faults of the embedded broker.
var (
	EmbeddedAcceptFailed = define(Kind{
		Code: "embedded_accept_failed", Area: areaMQTT, Level: slog.LevelWarn, Event: true, Repeat: 10 * time.Minute,
		Log:    "the embedded broker cannot accept a client",
		Cause:  Text{"the embedded broker cannot accept a client: {error}", "内置 MQTT 服务器无法接受客户端：{error}"},
		Advice: Text{"check the limit on open files", "请检查打开文件数的限制"},
	})
	EmbeddedLoginRefused = define(Kind{
		Code: "embedded_login_refused", Area: areaMQTT, Level: slog.LevelWarn, Per: "host", Event: true, Repeat: 10 * time.Minute,
		Log:    logEmbeddedRefusal,
		Cause:  Text{"wrong user name or password", "用户名或密码错误"},
		Advice: Text{"compare the client's login with mqtt.users", "请对照 mqtt.users 检查客户端的登录信息"},
	})
	EmbeddedClientIDTaken = define(Kind{
		Code: "embedded_client_id_taken", Area: areaMQTT, Level: slog.LevelWarn, Per: "host", Event: true, Repeat: 10 * time.Minute,
		Log:    logEmbeddedRefusal,
		Cause:  Text{"its client id belongs to the gateway, or to another user", "其客户端 ID 属于网关或其他用户"},
		Advice: Text{"give the client another id", "请为该客户端设置其他 ID"},
	})
	EmbeddedTooManyClients = define(Kind{
		Code: "embedded_too_many_clients", Area: areaMQTT, Level: slog.LevelWarn, Per: "host", Event: true, Repeat: 10 * time.Minute,
		Log:    logEmbeddedRefusal,
		Cause:  Text{"{clients} clients are connected", "已连接 {clients} 个客户端"},
		Advice: Text{"raise mqtt.max_clients", "请调大 mqtt.max_clients"},
	})
	EmbeddedClientDropped = define(Kind{
		Code: "embedded_client_dropped", Area: areaMQTT, Level: slog.LevelWarn, Per: "host", Event: true, Repeat: 10 * time.Minute,
		Log:    "the embedded broker dropped a client",
		Cause:  Text{"the embedded broker dropped the client {client}: {error}", "内置 MQTT 服务器断开了客户端 {client}：{error}"},
		Advice: Text{"check the client's TLS settings, and the size of its messages", "请检查该客户端的 TLS 设置及其消息大小"},
	})
	EmbeddedPublishRefused = define(Kind{
		Code: "embedded_publish_refused", Area: areaMQTT, Level: slog.LevelWarn, Per: "host", Event: true, Repeat: 10 * time.Minute,
		Cause:  Text{"the embedded broker refused a message from a read_only user", "内置 MQTT 服务器拒绝了 read_only 用户的消息"},
		Advice: Text{"if the client should publish, give it a user without read_only", "如果该客户端需要发布消息，请为其分配未设置 read_only 的用户"},
	})
	EmbeddedQueueFull = define(Kind{
		Code: "embedded_queue_full", Area: areaMQTT, Level: slog.LevelWarn, Per: "client_id", Event: true, Repeat: 10 * time.Minute,
		Cause: Text{
			"{limit} messages wait for the client {client_id}, so the embedded broker drops its new ones",
			"客户端 {client_id} 已有 {limit} 条消息在等待，内置 MQTT 服务器将丢弃发给它的新消息",
		},
		Advice: Text{
			"find out why the client is away or does not read; subscribe to states at QoS 0, so that only events wait for it",
			"请查明该客户端为何离线或不读取消息；可用 QoS 0 订阅状态，使队列中只保留事件",
		},
	})
	EmbeddedRetainedFull = define(Kind{
		Code: "embedded_retained_full", Area: areaMQTT, Level: slog.LevelWarn, Event: true, Repeat: 10 * time.Minute,
		Log:    "the embedded broker retains no more of its clients' messages",
		Cause:  Text{"the embedded broker's clients have retained the limit of {limit_mb} MB", "内置 MQTT 服务器上客户端的保留消息已达 {limit_mb} MB 上限"},
		Advice: Text{"publish an empty retained message on each topic that is no longer needed", "请向不再需要的主题发布空的保留消息"},
	})
)

// The faults of Home Assistant discovery.
var (
	HomeAssistantListUnreadable = define(Kind{
		Code: "home_assistant_list_unreadable", Area: areaMQTT, Level: slog.LevelWarn, Event: true, Repeat: time.Hour,
		Log:    "cannot read all of the list of Home Assistant entities; going by the broker's copy",
		Cause:  Text{"cannot read all of the list of Home Assistant entities: {error}", "无法完整读取 Home Assistant 实体列表：{error}"},
		Advice: Text{"if this happens again, check the disk", "如果再次出现，请检查磁盘"},
	})
	HomeAssistantListUnsaved = define(Kind{
		Code: "home_assistant_list_unsaved", Area: areaMQTT, Level: slog.LevelWarn,
		Log:    "cannot save the list of Home Assistant entities",
		Cause:  Text{"cannot save the list of Home Assistant entities: {error}", "无法保存 Home Assistant 实体列表：{error}"},
		Advice: Text{"make sure that acgate may write to data_dir, and that its disk has room", "请确认 acgate 可以写入 data_dir，且磁盘有剩余空间"},
	})
	HomeAssistantSubscriptionRefused = define(Kind{
		Code: "home_assistant_subscription_refused", Area: areaMQTT, Level: slog.LevelWarn,
		Log:    "Home Assistant may miss entities after a restart, as the broker does not allow this subscription",
		Cause:  Text{"Home Assistant may miss entities after a restart: {error}", "Home Assistant 重启后可能缺少实体：{error}"},
		Advice: Text{"let the gateway's user subscribe to that topic", "请允许网关的用户订阅该主题"},
	})
)
