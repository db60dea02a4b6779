<!--
  For Nav2's bt_navigator. It plans each second, and gives each path to rampc/follow_path.
  After a failure that a recovery could mend, it tries the next recovery and starts again.
-->
<root BTCPP_format="4" main_tree_to_execute="NavigateWithRampc">
  <BehaviorTree ID="NavigateWithRampc">
    <RecoveryNode number_of_retries="6">
      <PipelineSequence>
        <RateController hz="1.0">
          <ComputePathToPose goal="{goal}" path="{path}" planner_id="GridBased"
                             error_code_id="{compute_path_error_code}"/>
        </RateController>
        <FollowPath server_name="rampc/follow_path" path="{path}"
                    error_code_id="{follow_path_error_code}"/>
      </PipelineSequence>
      <Sequence>
        <Fallback>
          <WouldAPlannerRecoveryHelp error_code="{compute_path_error_code}"/>
          <WouldAControllerRecoveryHelp error_code="{follow_path_error_code}"/>
        </Fallback>
        <ReactiveFallback>
          <GoalUpdated/>
          <RoundRobin>
            <Sequence>
              <ClearEntireCostmap service_name="global_costmap/clear_entirely_global_costmap"/>
              <ClearEntireCostmap service_name="local_costmap/clear_entirely_local_costmap"/>
            </Sequence>
            <BackUp backup_dist="0.3" backup_speed="0.15" error_code_id="{backup_error_code}"/>
            <Wait wait_duration="5.0"/>
            <Spin spin_dist="1.57" error_code_id="{spin_error_code}"/>
          </RoundRobin>
        </ReactiveFallback>
      </Sequence>
    </RecoveryNode>
  </BehaviorTree>
</root>
